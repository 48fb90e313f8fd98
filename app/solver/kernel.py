"""Compilation of the hot loops with Numba."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from app.solver.cache_folder import writable

Function = TypeVar("Function", bound=Callable[..., Any])
Table = NDArray[Any]  # records, whose fields a kernel reads as attributes


def _cache_directory() -> Path:
    """Named after all kernels' sources: Numba notices an edit to a function but not to one that it calls."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    digest = hashlib.sha256(b"".join(source for source in sources if b"\n@kernel" in source)).hexdigest()
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "rackfit"
    return Path(os.environ.get("RACKFIT_CACHE_DIR") or default) / digest[:16]


numba.config.CACHE_DIR = str(writable(_cache_directory()))
numba.config.LOOP_VECTORIZE = False  # nothing here gains from it, and it slows compilation

# Kernels allocate nothing, which lets Numba drop reference counting and its cost on every call.
_OPTIONS = {"cache": True, "nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compiled(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    # Left alone, Numba compiles a function again for each constant that another kernel passes it.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: resolve(tuple(map(numba.types.unliteral, types)), named)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    return _compiled(function)


def kernel_part(function: Function) -> Function:
    """A compiled function that only kernels call."""
    return _compiled(function, no_cpython_wrapper=True)


def kernel_inline(function: Function) -> Function:
    """A part so small or so hot that passing its arguments would cost more than its work."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def table(size: int, **columns: Any) -> Table:
    """Records whose fields are int64, or float64 for a column of floats."""
    kinds = [(name, "f8" if np.asarray(column).dtype.kind == "f" else "i8") for name, column in columns.items()]
    records = np.empty(size, np.dtype(kinds, align=True))
    for name, column in columns.items():
        records[name] = column
    return records
