"""Compilation of the hot loops with Numba."""

import ast
import hashlib
import importlib
import os
from collections import namedtuple
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from app.solver.cache_folder import writable
from app.solver.parameters import Parameters

Function = TypeVar("Function", bound=Callable[..., Any])
Tuning = TypeVar("Tuning", bound=Parameters)


def _imported_constants(source: bytes) -> Iterator[str]:
    """The values of the upper-case names that a module imports from the project's modules without kernels."""
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.ImportFrom) and (module := statement.module or "").startswith("app."):
            names = [alias.name for alias in statement.names if alias.name.isupper()]
            path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
            if names and not (path.exists() and b"\n@kernel" in path.read_bytes()):
                yield from (f"{name}={getattr(importlib.import_module(module), name)!r}" for name in names)


def cache_key() -> str:
    """Covers all that is compiled in: Numba notices an edit to a function, but not to its callees or constants."""
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"\n@kernel" in source:
            digest.update(source + repr(list(_imported_constants(source))).encode())
        elif b"\nfrom app.solver.records import" in source:  # it declares what kernels take
            digest.update(source)
    return digest.hexdigest()[:16]


def _cache_directory() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "rackfit"
    return Path(os.environ.get("RACKFIT_CACHE_DIR") or default) / cache_key()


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


def compiled_in(parameters: Tuning) -> Tuning:
    """The same fields as a named tuple, which kernels can read as constants from a global."""
    values = asdict(parameters)
    return cast(Tuning, namedtuple("Constants", values)(**values))
