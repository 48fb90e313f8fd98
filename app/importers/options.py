"""What a user may say about an import. The command line loads this for its help, so it stays light."""

from dataclasses import dataclass
from typing import Literal

Format = Literal["slurm", "ibnetdiscover", "csv"]
Kind = Literal["topology", "application"]
DecimalMark = Literal["point", "comma"]

HELP = {
    "name": "The document's name. Default: Slurm's ClusterName, else the first file's name.",
    "mbps": "Capacity of each link whose file gives none, in Mbit/s or with a unit (25G). Slurm needs it.",
    "uplink_mbps": "The same for links between switches. Default: the value of mbps.",
    "encoding": "The files' encoding, such as cp1250, if it is neither Unicode nor Western Windows text.",
    "kind": "What CSV files describe, where their headers leave it open.",
    "decimal": "The decimal mark of CSV files, where a number such as 1,250 leaves it open.",
}


@dataclass(frozen=True)
class Options:
    name: str | None = None
    mbps: str | None = None
    uplink_mbps: str | None = None
    encoding: str | None = None
    kind: Kind | None = None
    decimal: DecimalMark | None = None
