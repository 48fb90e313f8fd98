"""Databases written by earlier schemas still open whole. Add a pair of files for each schema; never edit one."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.rig import Rig

DUMPS = sorted(Path(__file__).with_name("frozen").glob("*.sql"))


def assert_contains(answer, earlier):
    """Later releases may add fields."""
    if isinstance(earlier, dict):
        for field, value in earlier.items():
            assert_contains(answer[field], value)
    elif isinstance(earlier, list):
        for item, earlier_item in zip(answer, earlier, strict=True):
            assert_contains(item, earlier_item)
    else:
        assert answer == earlier


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.stem)
def test_it_answers_as_it_did_and_can_be_worked_on(dump, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript(dump.read_text())
    with Rig(f"sqlite:///{tmp_path}/old.db") as rig:
        client = rig.client
        for path, earlier in json.loads(dump.with_suffix(".json").read_text()).items():
            assert_contains(client.read(path), earlier)
        for job in reversed(client.read("/v1/jobs", status="queued")["items"]):
            assert client.wait(job)["status"] == "succeeded"
        for placement in client.read("/v1/placements", pending=True)["items"]:
            client.post(f"/v1/jobs/{placement['pending']}/abort").raise_for_status()
        for placement in client.read("/v1/placements")["items"]:
            assert placement["created_at"] > "2026"
            assert client.run(f"/v1/placements/{placement['id']}/changes", {})["status"] == "succeeded"
            assert client.read(f"/v1/topologies/{placement['topology']}/audit")["consistent"]
