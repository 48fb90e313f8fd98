"""The `rackfit` command. Commands import what they need when they run, so that --help is quick."""

import sys

import typer

from app.cli import importing, placing, serving
from app.errors import RackfitError

cli = typer.Typer(
    help="Places distributed applications on a data centre's servers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.command()(serving.serve)
cli.command()(serving.worker)
cli.command()(serving.migrate)
cli.command()(placing.place)
cli.command("import")(importing.import_files)
cli.command()(serving.openapi)


def main() -> None:
    try:
        cli(prog_name="rackfit")
    except RackfitError as error:
        print(f"error: {error.detail}", file=sys.stderr)
        for pointer, detail in error.faults[1:]:
            print(f"  {pointer}: {detail}" if pointer else f"  {detail}", file=sys.stderr)
        sys.exit(2)
