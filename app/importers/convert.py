"""From the bytes of a user's files to a valid document."""

from collections.abc import Callable, Iterable
from pathlib import PurePosixPath
from typing import NamedTuple

from app import limits
from app.errors import Code, RackfitError
from app.importers.context import Context
from app.importers.draft import Draft
from app.importers.infiniband.fabric import import_ibnetdiscover
from app.importers.options import Format, Options
from app.importers.sheets.choice import import_csv
from app.importers.slurm.fabric import import_slurm
from app.importers.sources import Place, Source, invalid
from app.reading import read_text
from app.schemas.application import Application
from app.schemas.topology import Topology

_IMPORTERS: dict[Format, Callable[[list[Source], Context], Draft]] = {
    "slurm": import_slurm,
    "ibnetdiscover": import_ibnetdiscover,
    "csv": import_csv,
}


class Imported(NamedTuple):
    document: Topology | Application
    warnings: list[str]


def convert(file_format: Format, files: Iterable[tuple[str, bytes]], options: Options) -> Imported:
    """`files` holds each file's name and content. Bad input raises a RackfitError with file, line and cause."""
    if options.kind == "application" and file_format != "csv":
        raise invalid(f"{file_format} files describe a topology; only CSV can describe an application")
    context = Context(options)
    sources: list[Source] = []
    characters = 0
    for name, data in files:
        sources.append(_read_source(name, data, context))
        characters += len(sources[-1].text)
        if characters > limits.BODY_BYTES:
            cause = f"together, the files are past the limit of {limits.BODY_BYTES:,} bytes"
            raise Place(name).error(cause, Code.BODY_TOO_LARGE)
    if not sources:
        raise invalid("there is no file to import")
    draft = _IMPORTERS[file_format](sources, context)
    stem = PurePosixPath(sources[0].name.replace("\\", "/").removesuffix(".gz")).stem
    return Imported(draft.finish(options.name or draft.name or stem), context.warnings())


def _read_source(name: str, data: bytes, context: Context) -> Source:
    try:
        text = read_text(data, context.options.encoding, lambda warning: context.warn(f"{name}, {warning}"))
    except RackfitError as error:
        joint = ", " if error.detail.startswith("line ") else ": "
        raise invalid(name + joint + error.detail, error.code) from None
    if not text or text.isspace():
        raise Place(name).error("the file is empty")
    return Source(name, text)
