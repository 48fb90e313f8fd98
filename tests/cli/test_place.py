import json
import os
import pty
import re
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

from app.cli import main
from tests.support.documents import application, clique, racks

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def files(tmp_path):
    """Saves a topology and an application, each a document or the file's text."""

    def save(*documents):
        paths = tmp_path / "site.json", tmp_path / "app.json"
        for path, document in zip(paths, documents, strict=True):
            path.write_text(document if isinstance(document, str) else json.dumps(document))
        return paths

    return save


@pytest.fixture
def place(monkeypatch, capsys):
    """Returns the exit code, stdout and stderr."""
    # Another test's solver may still run in this process, and the command would then end it abruptly.
    monkeypatch.setattr("app.solver.engine.has_stragglers", lambda: False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rackfit", "place", "--time-limit", "120", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


def rows(text):
    return [line.split() for line in text.splitlines()]


def test_the_table_lists_servers_links_and_the_cost(place, files):
    web, db = {"name": "[bold]web", "servers": ["r0s0"]}, {"name": ":smile:", "servers": ["r1s0"]}
    app = application(web, db, traffic=[{"from": web["name"], "to": db["name"], "mbps": 30}])
    code, out, err = place(*files(racks(1, 1, uplink=40), app))
    assert (code, err) == (0, "")
    assert ["[bold]web", "0", "r0s0"] in rows(out) and [":smile:", "0", "r1s0"] in rows(out)
    assert [row[-2:] for row in rows(out) if row[:1] == ["LAN"]] == [["30", "10"]] * 2 + [["30", "970"]] * 2
    assert out.endswith("Cost: 120 hop Mbit/s, proved optimal.\nBetween switches: 60 Mbit/s. Mean hops: 4.00.\n")


def test_the_example_shop_is_placed_at_its_least_cost_as_json(place):
    code, out, _ = place(EXAMPLES / "datacentre.yaml", EXAMPLES / "shop.yaml", "--json")
    placement = json.loads(out)
    assert (code, placement["id"], placement["topology"]) == (0, None, "datacentre")
    assert Counter(a["component"] for a in placement["assignments"]) == {
        "firewall": 1,
        "web": 10,
        "app": 18,
        "db": 2,
    }
    assert Counter(file["device"] for file in placement["files"]) == {"array-1": 2, "array-2": 2}
    assert (placement["cost"]["hop_mbps"], placement["cost"]["optimal"]) == (19280, True)


def test_what_does_not_fit_exits_1_and_says_why(place, files):
    paths = files(racks(2), clique(5))
    code, out, err = place(*paths)
    assert (code, out) == (1, "")
    assert err.startswith("infeasible: ") and "\n  server_count: " in err
    code, out, _ = place(*paths, "--json")
    answer = json.loads(out)
    assert (code, answer["status"], answer["explanation"]["causes"][0]["short_by"]) == (1, "infeasible", 3)


@pytest.mark.parametrize(
    ("topology", "app", "blamed", "fault"),
    [
        ('{"name": "dc",\n oops', clique(1), 0, "line 2"),
        (racks(1) | {"swiches": []}, clique(1), 0, "/swiches"),
        (racks(1), "name: a\ncomponents: [{name: c, replicas: -1}]", 1, "/components/0/replicas"),
        (racks(1), clique(1, servers=["elsewhere"]), 1, "elsewhere"),
    ],
    ids=["malformed", "unknown field", "negative", "unknown server"],
)
def test_bad_input_exits_2_and_names_the_file(place, files, topology, app, blamed, fault):
    paths = files(topology, app)
    code, out, err = place(*paths)
    assert (code, out) == (2, "")
    assert err.startswith(f"error: {paths[blamed]}: ") and fault in err


def test_a_missing_file_is_named(place, tmp_path):
    missing = tmp_path / "missing.yaml"
    assert place(missing, missing) == (2, "", f"error: {missing}: No such file or directory\n")


def test_a_terminal_sees_progress_while_stdout_stays_json(files):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "app", "place", *files(racks(2, 2), clique(3)), "--json", "--time-limit=120"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 4096):
                screen += chunk
        os.close(ours)
        assert json.load(process.stdout)["cost"]["hop_mbps"] == 200
    assert process.returncode == 0
    assert re.search(rb"loading the solver.*best 200, bound \d+ hop Mbit/s", screen, re.DOTALL)
