"""`rackfit import`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.importers.options import HELP, DecimalMark, Format, Kind, Options


def import_files(
    file_format: Annotated[Format, typer.Argument(metavar="FORMAT", help="slurm, ibnetdiscover or csv.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The files of one document.")],
    name: Annotated[str | None, typer.Option(help=HELP["name"])] = None,
    mbps: Annotated[str | None, typer.Option(help=HELP["mbps"])] = None,
    uplink_mbps: Annotated[str | None, typer.Option(help=HELP["uplink_mbps"])] = None,
    encoding: Annotated[str | None, typer.Option(help=HELP["encoding"])] = None,
    kind: Annotated[Kind | None, typer.Option(help=HELP["kind"])] = None,
    decimal: Annotated[DecimalMark | None, typer.Option(help=HELP["decimal"])] = None,
) -> None:
    """Print a topology from Slurm, ibnetdiscover or CSV files, or an application from CSV."""
    import orjson

    from app.cli.files import read_bytes
    from app.importers.convert import convert

    options = Options(name, mbps, uplink_mbps, encoding, kind, decimal)
    document, warnings = convert(file_format, ((str(path), read_bytes(path)) for path in files), options)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    # As bytes, so that the output is UTF-8 whatever the terminal's encoding.
    typer.echo(orjson.dumps(document.to_json(), option=orjson.OPT_INDENT_2))
