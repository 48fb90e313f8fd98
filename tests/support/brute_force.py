"""The optimum of a small problem by trying everything, from the documents alone. It shares no code with `app`."""

import math
from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise, product

from ortools.linear_solver import pywraplp


class _Network:
    def __init__(self, part):
        self.switches = {switch["name"] for switch in part.get("switches", [])}
        self.capacity = Counter()
        for link in part.get("links", []):
            self.capacity[link["from"], link["to"]] += link["mbps"]
            self.capacity[link["to"], link["from"]] += link.get("reverse_mbps", link["mbps"])
        self.paths = cache(lambda source, sink: sorted(self._extend((source,), sink), key=len))
        self.least_load = cache(self._least_load)

    def _extend(self, path, sink):
        for tail, head in self.capacity:
            if tail == path[-1] and head == sink:
                yield (*path, head)
            elif tail == path[-1] and head in self.switches and head not in path:
                yield from self._extend((*path, head), sink)

    def hops(self, source, sink):
        return len(self.paths(source, sink)[0]) - 1 if self.paths(source, sink) else math.inf

    def _least_load(self, streams):
        solver, on_arc, loads = pywraplp.Solver.CreateSolver("GLOP"), defaultdict(list), []
        for source, sink, mbps, max_hops in streams:
            flows = {
                path: solver.NumVar(0, mbps, "") for path in self.paths(source, sink) if len(path) - 1 <= max_hops
            }
            if not flows:
                return math.inf
            solver.Add(solver.Sum(flows.values()) == mbps)
            for path, flow in flows.items():
                loads.append(flow * (len(path) - 1))
                for arc in pairwise(path):
                    on_arc[arc].append(flow)
        for arc, flows in on_arc.items():
            solver.Add(solver.Sum(flows) <= self.capacity[arc])
        solver.Minimize(solver.Sum(loads))
        return round(solver.Objective().Value(), 6) if solver.Solve() == solver.OPTIMAL else math.inf


def _spans(value):
    if isinstance(value, list):
        return [span for item in value for span in _spans(item)]
    return [
        (value.get("min", -math.inf), value.get("max", math.inf)) if isinstance(value, dict) else (value, value)
    ]


class BruteForce:
    """`running` gives each instance's server, or None; `counted` says whose moves count."""

    def __init__(self, topology, application, running=None, counted=None):
        self.application, self.servers = application, {server["name"]: server for server in topology["servers"]}
        self.lan, self.san = _Network(topology), _Network(topology.get("san", {}))
        self.devices = {
            device["name"]: device["capacity_gb"] for device in topology.get("san", {}).get("devices", [])
        }
        self.instances = [c for c in application["components"] for _ in range(c.get("replicas", 1))]
        self.running = running or [None] * len(self.instances)
        self.counted = counted or [False] * len(self.instances)

    def optimum(self, max_moves=None):
        """The least cost, or infinity."""
        options = [
            [s for s in self.servers if self._suits(c, s, now)]
            for c, now in zip(self.instances, self.running, strict=True)
        ]
        allowed = (where for where in product(*options) if max_moves is None or self.moves(where) <= max_moves)
        ranked = sorted(
            (self._shortest(where), where) for where in allowed if self._packs(where) and self._spreads(where)
        )
        best = math.inf
        for shortest, where in ranked:
            if shortest >= best:
                break
            if (cost := self.lan.least_load(self._streams(where))) < best and self._stores(where):
                best = cost
        return best

    def moves(self, where):
        return sum(
            counts and server != now for server, now, counts in zip(where, self.running, self.counted, strict=True)
        )

    def _suits(self, component, name, now):
        server = self.servers[name]
        state, offered = server.get("state", "up"), server["attributes"]
        return (
            (state == "up" or (state == "maintenance" and name == now))
            and name in component.get("servers", [name])
            and name not in component.get("avoid_servers", [])
            and all(
                any(a <= d and c <= b for a, b in _spans(offered[key]) for c, d in _spans(wanted))
                for key, wanted in component.get("requires", {}).items()
            )
        )

    def _packs(self, where):
        for name in set(where):
            guests = [
                c.get("resources") for c, server in zip(self.instances, where, strict=True) if server == name
            ]
            cpu = sum(guest["cpu"] for guest in guests if guest)
            if (len(guests) > 1 and not all(guests)) or cpu > self.servers[name].get("resources", {}).get(
                "cpu", 0
            ):
                return False
        return True

    def _spreads(self, where):
        counts = Counter()
        for component, name in zip(self.instances, where, strict=True):
            for rule in component.get("spread", []):
                switches = [head for tail, head in self.lan.capacity if tail == name and head in self.lan.switches]
                domains = {
                    "server": [name],
                    "switch": switches,
                    "zone": [self.servers[name]["attributes"]["zone"]],
                }
                counts.update((component["name"], domain, rule["max"]) for domain in domains[rule["by"]])
        return all(count <= most for (_, _, most), count in counts.items())

    def _streams(self, where):
        merged = {}
        for entry in self.application["traffic"]:
            for (i, one), (j, other) in product(enumerate(self.instances), repeat=2):
                if (one["name"], other["name"]) == (entry["from"], entry["to"]) and where[i] != where[j]:
                    key = where[i], where[j], "max_hops" in entry
                    mbps, max_hops = merged.get(key, (0, math.inf))
                    merged[key] = mbps + entry["mbps"], min(max_hops, entry.get("max_hops", math.inf))
        return tuple(
            sorted((s, t, mbps, hops) for (s, t, is_limited), (mbps, hops) in merged.items() if mbps or is_limited)
        )

    def _shortest(self, where):
        return sum(mbps * self.lan.hops(source, sink) for source, sink, mbps, _ in self._streams(where) if mbps)

    def _stores(self, where):
        files = self.application.get("files", [])
        for chosen in product(*([file["device"]] if "device" in file else self.devices for file in files)):
            device = {file["name"]: name for file, name in zip(files, chosen, strict=True)}
            streams = [
                (*ends, mbps, math.inf)
                for io in self.application.get("io", [])
                for component, server in zip(self.instances, where, strict=True)
                if component["name"] == io["component"]
                for ends, mbps in (
                    ((server, device[io["file"]]), io["write_mbps"]),
                    ((device[io["file"]], server), io["read_mbps"]),
                )
                if mbps
            ]
            has_space = all(
                sum(f["size_gb"] for f in files if device[f["name"]] == d) <= gb for d, gb in self.devices.items()
            )
            if has_space and self.san.least_load(tuple(sorted(streams))) < math.inf:
                return True
        return False
