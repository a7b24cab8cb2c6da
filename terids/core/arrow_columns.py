"""Builds Arrow columns from our arrays."""

import numpy as np
import pyarrow as pa

from terids.core.ragged import Array, Texts


def repeated(text: str, count: int) -> pa.Array:
    """A column that holds one text in every row."""
    return Texts.of([text]).take(np.zeros(count, np.int64)).to_arrow()


def numbers(values: Array) -> pa.Array:
    """A column of numbers. Avoids `pa.array`, which would import pandas."""
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def only_where(column: pa.Array, valid: Array) -> pa.Array:
    """The column, with nulls wherever ``valid`` is false."""
    bitmap = pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(column.type, len(column), [bitmap, *column.buffers()[1:]])


def scattered(texts: Texts, valid: Array) -> pa.Array:
    """A column with the texts, in order, where ``valid`` is true, and nulls elsewhere."""
    starts = texts.starts[np.concatenate([[0], np.cumsum(valid)])]
    return only_where(Texts(starts, texts.data).to_arrow(), valid)
