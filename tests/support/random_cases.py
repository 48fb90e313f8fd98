"""Small random problems of every kind, as documents."""

from itertools import combinations

from tests.support.documents import flow, link

SHAPES = ("tree", "twins", "clos", "mesh", "multihomed")


def random_case(random, shape, rules=False):
    sharing = random.choice(["none", "none", "all", "mixed"])
    topology = random_topology(random, shape, sharing != "none")
    return topology, random_application(random, topology, sharing, rules, is_regular=shape == "twins")


def random_topology(random, shape, has_resources):
    def wire(one, other, low, high):
        reverse = {"reverse_mbps": random.randint(low, high)} if random.random() < 0.3 else {}
        return link(one, other, random.randint(low, high), **reverse)

    if shape == "twins":
        return _identical_racks(random, has_resources)
    switches = [f"w{index}" for index in range(random.randint(2, 4))]
    servers = [_server(random, f"s{index}", has_resources) for index in range(random.randint(4, 6))]
    hosts = switches
    if shape == "tree":
        trunks = [(switch, random.choice(switches[:index])) for index, switch in enumerate(switches) if index]
    elif shape == "mesh":
        trunks = [pair for pair in combinations(switches, 2) if random.random() < 0.75]
    else:
        switches = [*hosts, "spine0", "spine1"]
        trunks = [(leaf, spine) for leaf in hosts for spine in switches[-2:] if random.random() < 0.9]
    links = [wire(*ends, 0, 12) for ends in trunks if random.random() < 0.95]
    for server in servers:
        count = random.randint(1, 2) if shape == "multihomed" else 1
        links += [wire(server["name"], switch, 8 // count, 30 // count) for switch in random.sample(hosts, count)]
    if shape == "multihomed" and random.random() < 0.3:
        links.append(wire("s0", "s1", 1, 10))
    topology = {
        "name": "dc",
        "switches": [{"name": name} for name in switches],
        "servers": servers,
        "links": links,
    }
    if random.random() < 0.4:
        topology["san"] = _san(random, servers, wire)
    return topology


def _server(random, name, has_resources):
    attributes = {"speed": random.choice([1, 2, 3, {"min": 1, "max": 2}]), "zone": random.choice(["a", "b", "c"])}
    resources = {"resources": {"cpu": random.randint(2, 6)}} if has_resources else {}
    state = random.choices(["up", "maintenance", "down"], [18, 1, 1])[0]
    return {"name": name, "state": state, "attributes": attributes, **resources}


def _identical_racks(random, has_resources):
    count, size = random.choice([(2, 3), (3, 2)])
    uplink, spines = random.randint(2, 16), ["spine0", "spine1"][: random.randint(1, 2)]
    racks = [f"w{rack}" for rack in range(count)]
    server = {"attributes": {"speed": 2, "zone": "a"}} | ({"resources": {"cpu": 4}} if has_resources else {})
    return {
        "name": "dc",
        "switches": [{"name": name} for name in racks + spines],
        "servers": [{"name": f"s{index}", **server} for index in range(count * size)],
        "links": [link(f"s{index}", racks[index // size], 20) for index in range(count * size)]
        + [link(rack, spine, uplink) for rack in racks for spine in spines],
    }


def _san(random, servers, wire):
    edges, cores, devices = ["e0", "e1"], ["k0", "k1"], ["d0", "d1"]
    links = [wire(server["name"], random.choice(edges), 4, 12) for server in servers]
    links += [wire(edge, random.choice(cores), 2, 10) for edge in edges]
    links += [wire(device, core, 2, 10) for device in devices for core in cores if random.random() < 0.9]
    if random.random() < 0.5:  # no longer core/edge
        extras = [("k0", "k1"), ("e0", "e1"), ("s0", "k1"), ("d0", "e0"), ("s1", "d1")]
        links += [wire(*ends, 1, 6) for ends in random.sample(extras, 2)]
    return {
        "switches": [{"name": name} for name in edges + cores],
        "devices": [{"name": name, "capacity_gb": random.randint(3, 9)} for name in devices],
        "links": links,
    }


def random_application(random, topology, sharing, rules, is_regular):
    names, components, instances = [server["name"] for server in topology["servers"]], [], random.randint(2, 4)
    while instances:
        replicas = random.randint(1, instances if is_regular else min(2, instances))
        instances -= replicas
        component = {"name": f"c{len(components)}", "replicas": replicas}
        if random.random() < 0.3:
            component["requires"] = {"speed": random.choice([{"min": 2}, {"max": 2}, [1, 2]])}
        if sharing == "all" or (sharing == "mixed" and random.random() < 0.6):
            component["resources"] = {"cpu": random.randint(1, 3)}
        if rules and random.random() < 0.5:
            component["spread"] = [
                {"by": random.choice(["server", "switch", "zone"]), "max": random.choice([1, 1, 2])}
            ]
        if rules and random.random() < 0.3:
            rule, count = random.choice([("servers", 3), ("avoid_servers", 2)])
            component[rule] = random.sample(names, count)
        components.append(component)
    ends = [component["name"] for component in components]
    usual = random.randint(1, 3)
    traffic = [
        flow(one, other, usual if is_regular else random.randint(0, 4))
        for one in ends
        for other in ends
        if random.random() < (0.9 if is_regular else 0.55)
    ]
    for entry in traffic:
        if rules and random.random() < 0.2:
            entry["max_hops"] = random.choice([0, 2, 3, 3, 4])
    application = {"name": "app", "components": components, "traffic": traffic}
    if "san" in topology:
        application["files"] = [
            {"name": name, "size_gb": random.randint(1, 4)}
            | random.choice([{}, {"device": "d0"}, {"device": "d1"}])
            for name in ("f0", "f1")
        ]
        application["io"] = [
            {
                "component": random.choice(ends),
                "file": name,
                "read_mbps": random.randint(0, 4),
                "write_mbps": random.randint(0, 3),
            }
            for name in ("f0", "f1")
        ]
    return application
