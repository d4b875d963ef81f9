"""Sums, means and medians of rows by group. A group is a small whole number, and may be empty."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats, Ints

LEAST_ROWS = 3
"""The fewest whose median a single wrong one cannot move."""
SIGMAS_PER_MEDIAN = 1.5  # a Gaussian's sigma over its median absolute deviation


def group_sum(group: Ints, values: Floats, groups: int) -> Floats:
    """``values`` may have further axes."""
    if values.ndim == 1:
        return np.asarray(np.bincount(group, values, groups), float)
    width = math.prod(values.shape[1:])
    cell = group[:, None] * width + np.arange(width)
    return group_sum(cell.ravel(), values.ravel(), groups * width).reshape(groups, *values.shape[1:])


def group_mean(group: Ints, values: Floats, weight: Floats, groups: int) -> Floats:
    """0 for a group with no weight."""
    total = np.bincount(group, weight, groups)
    share = weight / np.where(total > 0, total, 1)[group]
    return group_sum(group, (values.T * share).T, groups)


def group_median(group: Ints, values: Floats, groups: int) -> Floats:
    """0 for an empty group."""
    count = np.bincount(group, minlength=groups)
    ordered = np.zeros(len(values) + 1)
    ordered[:-1] = values[np.lexsort((values, group))]
    first = count.cumsum() - count
    return np.where(count > 0, (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2, 0)


def grown(table: NDArray[Any], groups: int, fill: Any = 0, axis: int = 0) -> NDArray[Any]:
    """The table with room for so many groups, such as stations, along an axis."""
    if (more := groups - table.shape[axis]) <= 0:
        return table
    shape = (*table.shape[:axis], more, *table.shape[axis + 1 :])
    return np.concatenate([table, np.full(shape, fill, table.dtype)], axis)
