"""Where solver processes come from. It imports little, so that the fork server can load beside the worker."""

import multiprocessing
import os
from typing import Any


def solver_context() -> Any:
    """A multiprocessing context. Where there is a fork server, it replaces a process in milliseconds."""
    os.environ["PYTHONSAFEPATH"] = "1"  # or a folder named app in the current directory is taken for Rackfit
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["app.jobs.solver_process.preload"])
    forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")
