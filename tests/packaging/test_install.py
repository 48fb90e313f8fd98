"""Each kind of install, in a new virtual environment, used from an empty folder outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from benchmarks.service import Client, wait_until

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("RACKFIT_", "PYTHON", "GIT_"))}


def run(*command, cwd, env=ENVIRONMENT):
    return subprocess.run(command, cwd=cwd, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout


def wheel(source):
    """Through the source distribution, which must therefore be whole too."""
    run(sys.executable, "-m", "build", cwd=source)
    return next(source.glob("dist/*.whl"))


def git_url(source):
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", "--all", cwd=source)
    identity = "-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"
    run("git", *identity, "commit", "--quiet", "--message", "Test", cwd=source)
    return f"git+{source.as_uri()}"


def install(package, folder):
    """From a copy of the work tree, which is gone before anything runs. Returns the command."""
    source = folder / "source"
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    pinned = "--constraint", ROOT / "requirements.txt"
    run(folder / "venv/bin/pip", "install", "--quiet", "--no-compile", *pinned, package(source), cwd=folder)
    shutil.rmtree(source)
    return folder / "venv/bin/rackfit"


@contextmanager
def serving(rackfit, folder, environment):
    command = [rackfit, "serve", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.fullmatch(r"Swagger UI: (\S+)/docs\n", server.stdout.readline())[1]
            with Client(base_url=url, timeout=120, trust_env=False) as client:
                wait_until(lambda: client.get("/readyz").is_success, "a worker", timeout_s=600)
                yield client
        finally:
            server.terminate()


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_install_serves_and_places(package, tmp_path):
    rackfit, folder = install(package, tmp_path), tmp_path / "empty"
    folder.mkdir()
    environment = ENVIRONMENT | {"RACKFIT_CACHE_DIR": str(tmp_path / "cache")}
    topology, shop = ROOT / "examples/datacentre.yaml", ROOT / "examples/shop.yaml"

    with serving(rackfit, folder, environment) as client:
        client.post("/v1/topologies", content=topology.read_bytes()).raise_for_status()
        client.post("/v1/applications", content=shop.read_bytes()).raise_for_status()
        assert client.place("datacentre", "shop", time_limit_s=120)["status"] == "succeeded"
        assert client.read("/overview/topologies/datacentre")["capacity"]["servers"]["used"] == 31

        assert client.get("/").content == (ROOT / "app/web/index.html").read_bytes()
        for file in (ROOT / "app/web").iterdir():
            assert client.get(f"/overview/files/{file.name}").content == file.read_bytes()
        swagger = re.findall(r'(?:src|href)="([^"]+)"', client.get("/docs").text)
        assert any(path.endswith(".js") for path in swagger)
        assert all(path.startswith("/") and client.get(path).is_success for path in swagger)
    assert (folder / "rackfit.db").is_file()

    answer = run(rackfit, "place", topology, shop, "--json", "--time-limit=120", cwd=folder, env=environment)
    assert len(json.loads(answer)["assignments"]) == 31
