"""A folder that Numba can write its cache to."""

import atexit
import logging
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path


def writable(folder: Path) -> Path:
    """The folder, or else a temporary copy of it.

    Numba does not even read a cache that it cannot write. It turns to folders that are not named after the
    kernels' sources, and may hold stale code, or fails with an error that names none.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for part in (folder, *filter(Path.is_dir, folder.iterdir())):
            tempfile.TemporaryFile(dir=part).close()
    except OSError as error:
        problem = f"the kernel cache {folder} cannot be written ({error.strerror}); set RACKFIT_CACHE_DIR"
        return _temporary_copy(folder, problem)
    return folder


def _temporary_copy(folder: Path, problem: str) -> Path:
    try:
        copy = Path(tempfile.mkdtemp(prefix="rackfit-kernels-"))
    except OSError as error:
        raise OSError(f"{problem}. No temporary folder can stand in for it: {error}") from None
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    logging.getLogger(__name__).warning("%s. Until then, what it lacks is compiled at each start.", problem)
    with suppress(OSError):  # what is not copied is compiled
        for file in folder.glob("*/*"):
            (copy / file.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(file, copy / file.parent.name / file.name)
    return copy
