"""Small topologies and applications, written the short way."""

import uuid


def unique(prefix="dc"):
    return f"{prefix}-{uuid.uuid4().hex[:12]}"


def link(one, other, mbps, **more):
    return {"from": one, "to": other, "mbps": mbps, **more}


flow = link


def racks(*sizes, uplink=1000, nic=1000, spines=("core",), name=None, **server):
    """Racks r0, r1, ... of servers r0s0, r0s1, ..., each rack linked to every spine."""
    names = {f"r{rack}": [f"r{rack}s{slot}" for slot in range(size)] for rack, size in enumerate(sizes)}
    return {
        "name": name or unique(),
        "switches": [{"name": switch} for switch in (*spines, *names)],
        "servers": [{"name": host, **server} for hosts in names.values() for host in hosts],
        "links": [
            *(link(host, rack, nic) for rack, hosts in names.items() for host in hosts),
            *(link(rack, spine, uplink) for rack in names for spine in spines),
        ],
    }


def with_san(topology, cores=("fc",), mbps=1000, **capacities_gb):
    """Every server and device linked to every SAN switch."""
    ends = [*(server["name"] for server in topology["servers"]), *capacities_gb]
    san = {
        "switches": [{"name": core} for core in cores],
        "devices": [{"name": name, "capacity_gb": size} for name, size in capacities_gb.items()],
        "links": [link(end, core, mbps) for end in ends for core in cores],
    }
    return topology | {"san": san}


def application(*components, name="app", **more):
    return {"name": name, "components": list(components), **more}


def clique(size, mbps=10, name="app", **component):
    """One component, `node`, whose replicas all talk to each other."""
    return application(
        {"name": "node", "replicas": size, **component}, name=name, traffic=[flow("node", "node", mbps)]
    )


def pair(mbps=10, one=None, other=None, name="app"):
    """`a` sends to `b`. `one` and `other` list the servers that each may use."""
    components = ({"name": "a", "servers": one}, {"name": "b", "servers": other})
    return application(*components, name=name, traffic=[flow("a", "b", mbps)])


def database(size_gb=100, read_mbps=100, name="app", **file):
    """One instance that reads one file."""
    return application(
        {"name": "db"},
        name=name,
        files=[{"name": "data", "size_gb": size_gb, **file}],
        io=[{"component": "db", "file": "data", "read_mbps": read_mbps}],
    )


def servers_of(placement):
    return {(a["component"], a["replica"]): a["server"] for a in placement["assignments"]}


def hosts_of(placement):
    return [assignment["server"] for assignment in placement["assignments"]]


def gpus(count, replicas=1, name="app", **component):
    return application({"name": "node", "replicas": replicas, "resources": {"gpu": count}, **component}, name=name)


def with_server(topology, name, **fields):
    return topology | {"servers": [s | fields if s["name"] == name else s for s in topology["servers"]]}


def without_server(topology, name):
    servers, links = topology["servers"], topology["links"]
    return topology | {
        "servers": [server for server in servers if server["name"] != name],
        "links": [each for each in links if each["from"] != name],
    }


def with_link(topology, source, **fields):
    return topology | {"links": [each | fields if each["from"] == source else each for each in topology["links"]]}
