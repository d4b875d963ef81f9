"""Comparing slant TEC, and editing simulated observation files."""

import re
from dataclasses import fields

import numpy as np


def same_network(one, other):
    """Whether two lists of slant TEC are equal but for rounding."""
    return [series.station for series in one] == [series.station for series in other] and all(
        _alike(getattr(a, column.name), getattr(b, column.name))
        for a, b in zip(one, other, strict=True)
        for column in fields(a)
        if column.name not in ("station", "remarks", "set_aside", "verdicts", "calibration")
    )


def _alike(one, other):
    if isinstance(one, frozenset):
        return one == other
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=0, atol=1e-6, equal_nan=True)


def some_epochs(path, which):
    """The text of a RINEX 3 file with a slice of its epochs."""
    header, *epochs = re.split(r"(?m)^(?=>)", path.read_text())
    return header + "".join(epochs[which])


def with_record(text, label, content):
    changed, count = re.subn(rf"(?m)^.{{60}}(?={label})", content.ljust(60), text)
    assert count == 1
    return changed
