"""Prints c/ionocast_degrees.h when run as ``python -m firmware_sim.degree_table``."""

import numpy as np
from numpy.polynomial import polynomial

from firmware_sim.reference.bases import real_degree

_TERMS = 8
_NODES = 16
_MAX_DEGREE = 8


def degree_fit(k: int, m: int) -> list[int]:
    """(n + 1/2) sin(theta0 / 2) is nearly constant, and smooth in the square of the half-angle."""
    span = (1 + np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2
    half_angles_rad = np.pi / 2 * np.sqrt(span)
    scaled = [(real_degree(k, m, angle) + 0.5) * np.sin(angle / 2) for angle in half_angles_rad]
    return [round(value * 2**27) for value in polynomial.polyfit(span, scaled, _TERMS - 1)]


def header() -> str:
    rows = [
        f"    {{{', '.join(map(str, degree_fit(k, m)))}}}, /* {k}, {m} */\n"
        for k in range(1, _MAX_DEGREE + 1)
        for m in range(k + 1)
    ]
    return (
        "/* Made by firmware_sim/degree_table.py. For each k and m, (n_k(m) + 1/2) sin(theta0 / 2) as a\n"
        " * polynomial in (theta0 / 90 degrees)^2, the constant first. */\n"
        f"#define DEGREE_FIT_TERMS {_TERMS}\n\n"
        f"static const int32_t degree_fits_q27[][DEGREE_FIT_TERMS] = {{\n{''.join(rows)}}};\n"
    )


if __name__ == "__main__":
    print(header(), end="")
