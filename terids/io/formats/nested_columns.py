"""Follows paths into the columns of a table in memory: Arrow structs, or columns of dicts."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from terids.core.ragged import Texts
from terids.io.formats.cell_text import chunk_of
from terids.io.formats.paths import Shape
from terids.io.formats.table import refuse


class NestedColumns:
    """No column is looked at until a path is asked for.

    Args:
        columns: Each name, with its values as a list, an Arrow array or a Series.
    """

    def __init__(self, columns: Iterable[tuple[Any, Any]]) -> None:
        self._columns = columns

    @cached_property
    def shape(self) -> Shape:
        return Shape(self._records)

    def texts(self, path: str) -> Texts:
        lines = range(1, len(self._records) + 1)
        return chunk_of(self._records, lines, [path], refuse, paths=[path]).columns[0]

    @cached_property
    def _records(self) -> list[dict[str, Any]]:
        nested = {str(name): found for name, c in self._columns if (found := _nested_values(c))}
        return [dict(zip(nested, row, strict=True)) for row in zip(*nested.values(), strict=True)]


def blank_of(kind: pa.DataType) -> Any:
    """A value that has every key of an Arrow type."""
    if pa.types.is_struct(kind):
        return {field.name: blank_of(field.type) for field in kind}
    is_list = pa.types.is_nested(kind) and hasattr(kind, "value_type")
    return blank_of(kind.value_type) if is_list else None


def _nested_values(column: Any) -> list[Any]:
    """A column's values, or none if it can hold no object."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column.to_pylist() if pa.types.is_nested(column.type) else []
    if hasattr(column, "dtype"):
        kind = column.dtype
        is_pandas = hasattr(kind, "kind")
        may_nest = kind.kind == "O" if is_pandas else kind.is_nested() or kind.is_object()
        column = column.to_list() if may_nest else []
    kinds = set(map(type, column))
    return column if any(issubclass(k, Mapping | list | np.ndarray) for k in kinds) else []
