"""`rackfit import`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.importers.options import HELP, DecimalMark, Format, Kind, Options


def import_files(
    file_format: Annotated[
        Format,
        typer.Argument(metavar="FORMAT", help="slurm, ibnetdiscover, kubernetes, or csv, which reads .xlsx too."),
    ],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The files of one document.")],
    name: Annotated[str | None, typer.Option(help=HELP["name"])] = None,
    mbps: Annotated[str | None, typer.Option(help=HELP["mbps"])] = None,
    uplink_mbps: Annotated[str | None, typer.Option(help=HELP["uplink_mbps"])] = None,
    encoding: Annotated[str | None, typer.Option(help=HELP["encoding"])] = None,
    kind: Annotated[Kind | None, typer.Option(help=HELP["kind"])] = None,
    decimal: Annotated[DecimalMark | None, typer.Option(help=HELP["decimal"])] = None,
    column: Annotated[list[str] | None, typer.Option(metavar="FIELD=HEADER", help=HELP["column"])] = None,
    server_role: Annotated[list[str] | None, typer.Option(metavar="ROLE", help=HELP["server_role"])] = None,
    level: Annotated[list[str] | None, typer.Option(metavar="LABEL", help=HELP["level"])] = None,
    topology: Annotated[str | None, typer.Option(metavar="NAME", help=HELP["topology"])] = None,
) -> None:
    """Print a topology, an application or a request made of the files that a site has."""
    import orjson

    from app.cli.files import read_bytes
    from app.importers.convert import convert_with_account

    options = Options(
        name, mbps, uplink_mbps, encoding, kind, decimal, column or (), server_role or (), level or (), topology
    )
    (document, warnings), account = convert_with_account(
        file_format, ((str(path), read_bytes(path)) for path in files), options
    )
    # As bytes, so that the output is UTF-8 whatever the terminal's encoding.
    typer.echo(orjson.dumps(document.to_json(), option=orjson.OPT_INDENT_2))
    for line in [*(f"warning: {warning}" for warning in warnings), *(f"read: {line}" for line in account)]:
        print(line, file=sys.stderr)
