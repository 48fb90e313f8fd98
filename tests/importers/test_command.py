import json

import typer
from typer.testing import CliRunner

from app.cli.importing import import_files
from tests.importers.helpers import FIXTURES


def test_the_document_goes_to_stdout_and_warnings_to_stderr():
    command = typer.Typer()
    command.command()(import_files)
    arguments = [
        "slurm",
        str(FIXTURES / "topology.conf"),
        "--name",
        "lab",
        "--mbps",
        "10G",
        "--uplink-mbps",
        "40G",
    ]
    result = CliRunner().invoke(command, arguments)
    topology = json.loads(result.stdout)
    assert topology["name"] == "lab"
    assert {link["mbps"] for link in topology["links"]} == {10000, 40000}
    assert result.stderr.splitlines()[0] == "warning: LinkSpeed has no unit, so it was ignored"
    assert result.stderr.splitlines()[-1].startswith("read: the topology 'lab' has 6 servers")
