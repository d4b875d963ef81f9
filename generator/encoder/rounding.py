"""Rounding coefficients so that the model as a whole, not each coefficient, stays close."""

import numpy as np

from formats.arrays import Floats, Ints
from formats.message.frames import MAX_COUNT


def rounded_together(exact: Floats, root: Floats, multiples: Floats) -> Ints:
    """Babai's nearest plane: from last to first, each term makes up for the rounding of those after it.

    Terms are on the last axis and come out as whole ``multiples``. ``root`` is the upper Cholesky factor of
    the fit's normal matrix; leading axes broadcast.
    """
    pull = root / np.diagonal(root, axis1=-2, axis2=-1)[..., None]
    wanted = exact.copy()
    for term in reversed(range(exact.shape[-1])):
        multiple = multiples[..., term]
        wanted[..., term] = np.rint(wanted[..., term] / multiple) * multiple
        wanted[..., :term] += pull[..., :term, term] * (exact[..., term] - wanted[..., term])[..., None]
    # Anything too large stays too large, so that the caller takes a coarser step.
    return np.clip(wanted, -2 * MAX_COUNT, 2 * MAX_COUNT).astype(np.int64)
