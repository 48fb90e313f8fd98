"""Imported by the fork server, so that each solver process starts with the solvers and kernels loaded."""

import os
from contextlib import suppress
from importlib import import_module

os.nice(5)  # before the slow imports, so that the worker's heartbeat comes first
with suppress(Exception):  # the solver process meets the same error, and can tell the worker
    import_module("app.jobs.solver_process.child").warm_up()
