"""Capacities for the links whose files give none."""

from collections import Counter
from collections.abc import Iterator

from app.importers.options import Options
from app.importers.sources import Place, invalid
from app.schemas.quantities import read_link_mbps


class Capacities:
    def __init__(self, options: Options) -> None:
        self._mbps = _read_option("--mbps", options.mbps)
        self._uplink_mbps = _read_option("--uplink-mbps", options.uplink_mbps)
        self._given: Counter[bool] = Counter()

    def give(self, place: Place, between_switches: bool, why: str) -> float:
        """The capacity for one link. `why` says, if there is none, why the file was not enough."""
        mbps = self._uplink_mbps if between_switches and self._uplink_mbps is not None else self._mbps
        if mbps is None:
            raise place.error(f"{why}; give the capacity with --mbps, such as --mbps 100G (?mbps= over HTTP)")
        self._given[between_switches] += 1
        return mbps

    def warnings(self) -> Iterator[str]:
        uplinks = self._given[True]
        if uplinks and self._uplink_mbps is None:
            yield (
                f"links between switches ({uplinks:,}) were given {self._mbps:,} Mbit/s each, the value of "
                "--mbps; set --uplink-mbps if they differ"
            )
        if self._uplink_mbps is not None and not uplinks:
            yield "--uplink-mbps was not used: no link between switches lacks a capacity"
        if self._mbps is not None and not self._given.total():
            yield "--mbps was not used: no link lacks a capacity"


def _read_option(option: str, value: str | None) -> float | None:
    try:
        return None if value is None else read_link_mbps(value)
    except ValueError as error:
        raise invalid(f"{option}: {error}") from None
