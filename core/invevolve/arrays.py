"""Array types. Unless a field says otherwise, axis 0 is the SKU and axis 1 the day."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def table_of(columns: Collection[float | Floats | Ints]) -> Floats:
    """Columns side by side, with each plain number repeated. Quicker than `np.column_stack`.

    >>> table_of([np.arange(2), 7]).tolist()
    [[0.0, 7.0], [1.0, 7.0]]
    """
    rows = max((len(column) for column in columns if isinstance(column, np.ndarray)), default=1)
    table = np.empty((rows, len(columns)))
    for at, column in enumerate(columns):
        table[:, at] = column
    return table


def padded(rows: Sequence[Sequence[float] | Floats]) -> Floats:
    """
    >>> padded([[1], [2, 3]])
    array([[1., 0.],
           [2., 3.]])
    """
    table = np.zeros((len(rows), max(map(len, rows), default=0)))
    for row, values in zip(table, rows, strict=True):
        row[: len(values)] = values
    return table
