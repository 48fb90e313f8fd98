"""Tables and live progress on a terminal."""

import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from app.schemas.quantities import from_units
from app.schemas.responses import Explanation
from app.solver import board

_BUSIEST_LINKS = 5


def _console(stderr: bool = False) -> Console:
    """Names are shown as they are, never as markup."""
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 1000
    )


@contextmanager
def live_progress() -> Iterator[board.Progress]:
    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(
        *columns, console=_console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as display:
        task = display.add_task("loading the solver (the first run compiles it, in about 30 s)")

        def update(cost: int | None, bound: int) -> None:
            best = "no answer yet" if cost is None else f"best {from_units(cost):,}"
            display.update(task, description=f"{best}, bound {from_units(bound):,} hop Mbit/s")

        yield update


def _table(headers: list[str], rows: Iterable[Iterable[object]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for header in headers:
        table.add_column(header, overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    return table


def print_placement(placement: dict[str, Any]) -> None:
    console, cost = _console(), placement["cost"]
    console.print(
        _table(
            ["Component", "Replica", "Server"],
            ((a["component"], a["replica"], a["server"]) for a in placement["assignments"]),
        )
    )
    if placement["files"]:
        console.print(_table(["File", "Device"], ((file["name"], file["device"]) for file in placement["files"])))
    if loads := sorted(placement["link_loads"], key=lambda load: load["remaining_mbps"] / load["mbps"]):
        rows = (
            (f"{x['network'].upper()} {x['from']} > {x['to']}", x["mbps"], x["remaining_mbps"])
            for x in loads[:_BUSIEST_LINKS]
        )
        console.print(_table(["Busiest links", "Mbit/s", "Remaining"], rows))
    proof = "proved optimal" if cost["optimal"] else f"no placement costs less than {cost['lower_bound']}"
    console.print(f"Cost: {cost['hop_mbps']} hop Mbit/s, {proof}.")
    console.print(f"Between switches: {cost['inter_switch_mbps']} Mbit/s. Mean hops: {cost['mean_hops']:.2f}.")


def print_explanation(status: str, explanation: Explanation) -> None:
    console = _console(stderr=True)
    console.print(f"{status}: {explanation.summary}")
    for cause in explanation.causes:
        console.print(f"  {cause.kind}: {cause.detail}")
    if explanation.verified:
        console.print("With that remedied, it fits.")
