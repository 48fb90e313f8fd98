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


def application(*components, name="app", **more):
    return {"name": name, "components": list(components), **more}


def clique(size, mbps=10, name="app", **component):
    """One component, `node`, whose replicas all talk to each other."""
    return application(
        {"name": "node", "replicas": size, **component}, name=name, traffic=[flow("node", "node", mbps)]
    )


def servers_of(placement):
    return {(a["component"], a["replica"]): a["server"] for a in placement["assignments"]}
