"""Range corrections to the fields of layout.py and back."""

import numpy as np

from formats.arrays import Ints
from formats.message.coding import (
    Fields,
    area_of,
    gaps_between,
    pick,
    require,
    satellites_from,
    shifted_terms,
    unshifted_counts,
)
from formats.message.fields import (
    LEAST_SIGMA_M,
    MAX_SIGMA_CODE,
    checked_counts,
    code_bits,
    sigma_code,
    sigma_of_code,
)
from formats.message.frames import MAX_EPHEMERIS_NAME, MAX_SLOPE_COUNT, RangeCorrection, RangeCorrections
from formats.message.layout import RANGE_ROW_ORDERS

CODES_PER_GRADE = 2
_MARK = 0


def _check(codes: Ints, names: Ints, leans: Ints, counts: Ints) -> None:
    require(bool((codes <= MAX_SIGMA_CODE).all()), f"a sigma code is above {MAX_SIGMA_CODE}")
    require(
        bool(((names >= 0) & (names <= MAX_EPHEMERIS_NAME)).all()),
        f"an ephemeris's name must be 0 to {MAX_EPHEMERIS_NAME}",
    )
    require(bool((leans <= 1).all()), "whether a correction leans must be 0 or 1")
    require(
        bool((np.abs(counts[:, 1:]) <= MAX_SLOPE_COUNT).all()),
        f"a rate or gradient must be at most {MAX_SLOPE_COUNT} counts in size",
    )


def ranges_fields(body: RangeCorrections, stamp_s: int) -> Fields:
    rows, terms = sorted(body.corrections, key=lambda row: row.sat), 1 + body.rates + 2 * body.gradients
    require(all(len(row.counts) == terms for row in rows), f"each satellite needs {terms} counts")
    counts = checked_counts([row.counts for row in rows]).reshape(len(rows), terms)
    names, leans = np.array([(row.ephemeris, row.leans) for row in rows], np.int64).reshape(-1, 2).T

    usable = np.array([row.sigma_m is not None for row in rows], bool)
    codes = np.array([sigma_code(row.sigma_m or 0, LEAST_SIGMA_M) for row in rows], np.int64)
    least = int(codes[usable].min(initial=MAX_SIGMA_CODE))
    grades = np.where(usable, 1 - (least - codes) // CODES_PER_GRADE, _MARK)  # rounded up
    _check(least + CODES_PER_GRADE * (grades - 1), names, leans, counts)

    codings, values = shifted_terms(counts)
    gaps = gaps_between([row.sat for row in rows])
    return vars(body) | {
        "area": vars(body.area),
        "least_sigma_code": least,
        "tilted": body.tilt_m is not None,
        "terms": codings,
        "satellites": len(rows),
        "table": np.column_stack([gaps, grades, names, leans, values]).ravel().tolist(),
    }


def row_bits(body: RangeCorrections) -> Ints:
    """What each satellite takes, in order."""
    fields = ranges_fields(body, 0)
    orders = np.array([*RANGE_ROW_ORDERS, *(order for _, order in fields["terms"])])
    return np.asarray(code_bits(np.array(fields["table"]).reshape(-1, len(orders)), orders).sum(axis=1))


def ranges_of(fields: Fields, stamp_s: int) -> RangeCorrections:
    before_terms = len(RANGE_ROW_ORDERS)
    table = np.array(fields["table"], np.int64).reshape(-1, before_terms + len(fields["terms"]))
    gaps, grades, names, leans = table[:, :before_terms].T
    codes = fields["least_sigma_code"] + CODES_PER_GRADE * (grades - 1)
    counts = unshifted_counts(table[:, before_terms:], fields["terms"])
    _check(codes, names, leans, counts)
    sigmas_m = [
        None if grade == _MARK else sigma_of_code(code, LEAST_SIGMA_M)
        for grade, code in zip(grades.tolist(), codes.tolist(), strict=True)
    ]
    columns = satellites_from(gaps), sigmas_m, names.tolist(), map(tuple, counts.tolist()), map(bool, leans)
    return RangeCorrections(
        area=area_of(fields),
        tilt_m=tuple(fields["tilt_m"]) if fields["tilted"] else None,
        rates=bool(fields["rates"]),
        gradients=bool(fields["gradients"]),
        corrections=tuple(map(RangeCorrection, *columns)),
        **pick(fields, "valid_s sigma_edge_m sigma_growth_m zenith_m"),
    )
