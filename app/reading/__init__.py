"""Users' files, as they were saved, turned into text and plain Python values."""

from app.reading.document import read_document
from app.reading.text import read_text

__all__ = ["read_document", "read_text"]
