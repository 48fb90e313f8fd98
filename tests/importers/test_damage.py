"""Each reader gives the same for a file however it was saved, and a clear error for one that is damaged."""

import gzip
import io
import os
import zipfile
from random import Random

import pytest

from app.errors import RackfitError
from tests.importers.helpers import fixtures, imported
from tests.importers.test_inventories import workbook

ROUNDS = int(os.environ.get("RACKFIT_TEST_DAMAGES", 60))
SETS = {
    "inventory": ("csv", ("devices.csv", "cables.csv")),
    "application": ("csv", ("components.csv", "matrix.csv")),
    "slurm": ("slurm", ("topology.conf", "slurm.conf")),
    "scontrol": ("slurm", ("topology.yaml", "scontrol.txt")),
    "ibnetdiscover": ("ibnetdiscover", ("fabric.txt",)),
    "nodes": ("kubernetes", ("nodes.yaml",)),
    "manifests": ("kubernetes", ("manifests.yaml",)),
    "pods": ("kubernetes", ("pods.json", "nodes.yaml")),
}
SAVED_AS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "padded": lambda text: f"\n{text}\n\n",
}
SCRAPS = [
    b"",
    b"null",
    b"[]",
    b"{}",
    b"-1",
    b"0",
    b"1e999",
    b"9" * 400,
    b'"',
    b",",
    b":",
    b"=",
    b"\n",
    b"\xff",
    b"true",
    b"[1-",
    b"\\ud800",
]


def damaged(data, random):
    for _ in range(random.randint(1, 3)):
        words = data.replace(b",", b" , ").replace(b"=", b" = ").replace(b'"', b' " ').split() or [b" "]
        at, scrap = random.randrange(len(data) + 1), random.choice(SCRAPS + words[:5])
        data = random.choice(
            [
                data[:at],
                data[:at] + scrap + data[at + random.randint(0, 30) :],
                *[data.replace(random.choice(words), scrap, random.choice((1, -1)))] * 4,
            ]
        )
    return data


def assert_read_or_refused(file_format, files):
    try:
        document, _ = imported(file_format, files, mbps="1G")
    except RackfitError as error:
        assert error.code.status < 500 and error.detail
    else:
        assert document["name"]


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", SETS)
def test_every_form_gives_the_same_document(name, form):
    file_format, files = SETS[name][0], fixtures(*SETS[name][1])
    saved = {file: SAVED_AS[form](text) for file, text in files.items()}
    assert imported(file_format, saved, mbps="1G")[0] == imported(file_format, files, mbps="1G")[0]


@pytest.mark.parametrize("name", SETS)
def test_damaged_text_never_crashes_a_reader(name):
    random, files = Random(name), fixtures(*SETS[name][1])
    for _ in range(ROUNDS):
        victim = random.choice(list(files))
        assert_read_or_refused(SETS[name][0], files | {victim: damaged(files[victim].encode(), random)})


def test_a_damaged_workbook_never_crashes_its_reader():
    random, whole = Random(1), workbook(S=[["name", "switch", "gbps"], ["a", "tor", 25]])
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(ROUNDS // 2):
        victim, saved = random.choice([name for name in members if name.startswith("xl/")]), io.BytesIO()
        with zipfile.ZipFile(saved, "w") as archive:
            for name, data in members.items():
                archive.writestr(name, damaged(data, random) if name == victim else data)
        for data in (saved.getvalue(), damaged(whole, random)):
            assert_read_or_refused("csv", {"w.xlsx": data})
