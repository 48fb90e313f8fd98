"""`rackfit place`."""

import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from app.cli.files import blaming, read_bytes
from app.errors import refuse


def place(
    topology: Annotated[Path, typer.Argument(help="A topology, in JSON or YAML.")],
    application: Annotated[Path, typer.Argument(help="An application, in JSON or YAML.")],
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Default: until it stops improving, 10 s at most.")
    ] = None,
    formulation: Annotated[str, typer.Option(help="auto, lin1, lin2 or mcfm.")] = "auto",
    backend: Annotated[str, typer.Option(help="auto, scip or cp_sat.")] = "auto",
    gap: Annotated[float, typer.Option(help="Stop once (cost - bound) / cost is at most this.")] = 0,
    seed: int = 0,
    encoding: Annotated[str | None, typer.Option(help="The files' code page, where it cannot be told.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the placement, or why there is none, as JSON.")
    ] = False,
    patience: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End when the answer has not improved for this long.")
    ] = None,
) -> None:
    """Place an application on an empty topology, with no server. Exits 1 if no placement is found."""
    import orjson

    from app.model.compiling import compile_fabric
    from app.model.references import require_fitting_formulation, unknown_names
    from app.model.site import Site
    from app.reading import read_document
    from app.schemas.application import Application, Workload
    from app.schemas.requests import Options
    from app.schemas.topology import Topology

    options = Options.parse(
        {"patience_s": patience, "formulation": formulation, "backend": backend, "gap": gap, "seed": seed}
        | ({} if time_limit is None else {"time_limit_s": time_limit})
    )
    topology_data, application_data = read_bytes(topology), read_bytes(application)
    with blaming(topology):
        site = Site.empty(compile_fabric(Topology.parse(read_document(topology_data, encoding))))
    with blaming(application):
        wanted = Application.parse(read_document(application_data, encoding))
        refuse(unknown_names(site.fabric, wanted))
    require_fitting_formulation(site, options)

    from app.cli.display import live_progress, print_explanation, print_placement
    from app.planning.placement import plan_placement
    from app.solver.engine import Effort, has_stragglers
    from app.solver.patience import Patience
    from app.solver.warm import warm_up

    with live_progress() as progress:
        warm_up()
        outcome = plan_placement(
            site,
            Workload(applications=[wanted]),
            Effort(options, time.monotonic() + options.time_limit_s, progress, Patience.of(options)),
        )
    why = outcome.explanation
    if as_json:
        document = {"status": outcome.status, "explanation": why.model_dump()} if why else outcome.placements()[0]
        typer.echo(orjson.dumps(document, option=orjson.OPT_INDENT_2))
    elif not why:
        print_placement(outcome.placements()[0])
    if why:
        print_explanation(outcome.status, why)
    if has_stragglers():  # a native solver that still runs would crash an orderly exit
        sys.stdout.flush()
        os._exit(bool(why))
    raise typer.Exit(int(bool(why)))
