"""Declares the tables that kernels read: a class for each kind of record, from which the dtype is made."""

from typing import TYPE_CHECKING, Any, Generic, Self, SupportsIndex, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

_DTYPES = {int: np.int64, float: np.float64}


class Record:
    """One row of a table. Fields are `int` (flags too) or `float`, and may have a default.

    It is never instantiated. A kernel reads a field as `row.field`, and Python as `row["field"]`.
    """

    @classmethod
    def table(cls, size: int, **columns: Any) -> "Table[Self]":
        """Each column is an array, or one value for all rows."""
        fields = cls.__annotations__
        columns = {name: getattr(cls, name) for name in fields if hasattr(cls, name)} | columns
        if wrong := columns.keys() ^ fields.keys():
            raise TypeError(f"missing or unknown fields of {cls.__name__}: {sorted(wrong)}")
        rows = np.empty(size, np.dtype([(name, _DTYPES[kind]) for name, kind in fields.items()], align=True))
        for name, column in columns.items():
            rows[name] = column
        return cast("Table[Self]", rows)

    if TYPE_CHECKING:

        def __getitem__(self, field: str) -> Any: ...
        def __setitem__(self, field: str, value: Any) -> None: ...


Row = TypeVar("Row", bound=Record)


class Table(np.ndarray[Any, Any], Generic[Row]):
    """The type of a structured array of records, so that mypy checks the fields that kernels use."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override,no-overload-impl]
        def __getitem__(self, key: int | tuple[int, int]) -> Row: ...
        @overload
        def __getitem__(self, key: str | slice | NDArray[Any] | SupportsIndex) -> Any: ...
