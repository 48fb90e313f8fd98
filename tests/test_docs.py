"""The manual's examples do what it says."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from app.reading import read_document
from app.schemas.application import Application
from app.schemas.topology import Topology
from benchmarks.service import Service, scratch_database

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def values(output):
    """Versions of jq differ in how they print 2.0."""
    return [json.loads(line) if line[0] in '[{"0123456789' else line for line in output.splitlines()]


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="needs curl and jq")
def test_the_use_cases_print_what_the_manual_shows():
    with scratch_database() as url, Service(url) as service:
        script = "".join(blocks("use-cases.md", "sh")).replace("http://127.0.0.1:8000", service.url)
        shell = subprocess.run(["bash", "-euo", "pipefail", "-c", script], capture_output=True, text=True)
    assert shell.stderr == ""
    assert values(shell.stdout) == values("".join(blocks("use-cases.md", "text")))


def test_the_sample_documents_are_valid():
    topology, *applications = (read_document(block.encode()) for block in blocks("concepts.md", "yaml"))
    assert Topology.parse(topology).links[0].mbps == 10_000
    assert [Application.parse(each).components[0].replicas for each in applications] == [10, 4096]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
