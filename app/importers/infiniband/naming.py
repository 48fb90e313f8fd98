"""Names for switches and hosts, from the descriptions that their nodes bear."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection

_MANAGED_SWITCH = re.compile(r"^MF\d+;([^:]+):.*")  # as in "MF0;leaf-1:MQM9700/U1"
_FACTORY_TEXT = re.compile(
    r"Mellanox Technologies|^(?:MT\d{4,5}|ConnectX\S*|BlueField\S*|Mellanox|NVIDIA|QLogic|Intel|Voltaire) "
    r"|^localhost(?:[. ]|$)|^\(none\)|^$",
    re.IGNORECASE,
)
_DEVICE = re.compile(r"HCA-\d+|(?:mlx\d|hfi1)_\w+|(?:mthca|qib|ibp)\d\w*", re.IGNORECASE)


def name_hosts(adapters: dict[str, str]) -> dict[str, str]:
    """The host of each adapter whose description names one, as `node7 mlx5_0` does."""
    by_host = defaultdict(list)
    for node_id, description in adapters.items():
        if not _FACTORY_TEXT.search(description) and not _DEVICE.fullmatch(description):
            by_host[description.split()[0]].append(node_id)
    return {
        node_id: host
        for host, node_ids in by_host.items()
        if _fit_one_host([adapters[node_id] for node_id in node_ids])
        for node_id in node_ids
    }


def _fit_one_host(descriptions: list[str]) -> bool:
    """No host has two devices called mlx5_0: these are several that kept their installer's host name."""
    devices = [text for text in descriptions if _DEVICE.fullmatch(text.split()[-1])]
    return len(devices) == len(set(devices))


def name_switches(switches: dict[str, str], hosts: Collection[str]) -> dict[str, str]:
    """The shortest name that is a switch's alone: its host name, its whole description, or else its id."""
    choices = {
        node_id: []
        if _FACTORY_TEXT.search(text)
        else list(dict.fromkeys((_MANAGED_SWITCH.sub(r"\1", text), text)))
        for node_id, text in switches.items()
    }
    uses = Counter([*hosts, *(name for names in choices.values() for name in names)])
    return {node_id: next((n for n in names if uses[n] == 1), node_id) for node_id, names in choices.items()}
