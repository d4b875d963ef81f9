"""Bodies to the fields of layout.py and back: the coding choices, and the limits that span several fields."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from formats.arrays import Ints
from formats.message import layout
from formats.message.carrier_payload import burst_fields, burst_of, carrier_fields, carrier_of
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
    MAX_SIGMA_CODE,
    bits_by_order,
    checked_counts,
    folded,
    sigma_code,
    sigma_of_code,
    unfolded,
)
from formats.message.frames import (
    MAX_COEFFICIENTS,
    MAX_SATELLITE_TERMS,
    Arc,
    Arcs,
    BasisKind,
    Block,
    Burst,
    Carrier,
    Correction,
    Known,
    RangeCorrections,
    Regional,
    Satellites,
    Shell,
    Spatial,
    term_count,
)
from formats.message.range_payload import ranges_fields, ranges_of
from formats.message.revisions import revisions_fields, revisions_of


def _best_order(values: Ints) -> int:
    return int(bits_by_order(values).argmin())


def _check_terms(terms: int) -> None:
    require(terms <= MAX_SATELLITE_TERMS, f"a satellite may have at most {MAX_SATELLITE_TERMS} terms")


def _check_regional(body: Regional) -> Regional:
    trapezium, total = body.basis == BasisKind.TRAPEZIUM, 0
    for shell in body.shells:
        require(len(shell.extent_deg) == (4 if trapezium else 1), "the extent does not suit the basis")
        require(not trapezium or shell.extent_deg[0] < shell.extent_deg[1], "south must be less than north")
        for block in shell.blocks:
            wanted = term_count(BasisKind(body.basis), block.degree)
            require(len(block.counts) == wanted, f"degree {block.degree} needs {wanted} counts")
            total += wanted
    require(total <= MAX_COEFFICIENTS, f"a model has {total} coefficients, but may have {MAX_COEFFICIENTS}")
    return body


def _regional_fields(body: Regional, stamp_s: int) -> Fields:
    def block_fields(block: Block) -> Fields:
        values = folded(checked_counts(block.counts))
        return {"degree": block.degree, "order": _best_order(values), "counts": values.tolist()}

    shells = [
        vars(shell) | {"time_order": len(shell.blocks) - 1, "blocks": list(map(block_fields, shell.blocks))}
        for shell in _check_regional(body).shells
    ]
    age_s = stamp_s - body.epoch_s
    require(body.epoch_s >= 0, "the epoch is before the start of GPS time")
    return vars(body) | {
        "age_s": age_s,
        "area": vars(body.area),
        "shell_count": len(shells),
        "shells": shells,
    }


def _regional(fields: Fields, stamp_s: int) -> Regional:
    shells = tuple(
        Shell(
            shell.height_km,
            tuple(shell.extent_deg),
            tuple(Block(block.degree, unfolded(block.counts)) for block in shell.blocks),
        )
        for shell in fields["shells"]
    )
    require(fields["age_s"] <= stamp_s, "the epoch is before the start of GPS time")
    body = Regional(
        epoch_s=stamp_s - fields["age_s"],
        area=area_of(fields),
        basis=BasisKind(fields["basis"]),
        shells=shells,
        **pick(fields, "valid_s handover_s sigma_tecu sigma_edge_tecu sigma_growth_tecu step_tecu"),
    )
    return _check_regional(body)


def _satellites_fields(body: Satellites, stamp_s: int) -> Fields:
    rows = sorted(body.corrections, key=lambda correction: correction.sat)
    terms = body.time_degree + 1 + Spatial(body.spatial).terms
    _check_terms(terms)
    require(body.base_epoch_s >= 0, "the epoch is before the start of GPS time")
    require(all(len(row.counts) == terms for row in rows), f"each satellite needs {terms} counts")
    gaps = gaps_between([row.sat for row in rows])
    codings, values = shifted_terms(checked_counts([row.counts for row in rows]).reshape(len(rows), terms))
    sigmas = [sigma_code(row.sigma_tecu) for row in rows]
    least = min(sigmas, default=0)
    return vars(body) | {
        "base_age_s": stamp_s - body.base_epoch_s,
        "least_sigma_code": least,
        "terms": codings,
        "satellites": len(rows),
        "table": np.column_stack([gaps, np.array(sigmas, int) - least, values]).ravel().tolist(),
        "revisions": body.revisions and revisions_fields(body.revisions, [row.sat for row in rows]),
    }


def _satellites(fields: Fields, stamp_s: int) -> Satellites:
    _check_terms(len(fields["terms"]))
    require(fields["base_age_s"] <= stamp_s, "the epoch is before the start of GPS time")
    table = np.array(fields["table"], np.int64).reshape(-1, 2 + len(fields["terms"]))
    sats, sigmas = satellites_from(table[:, 0]), (table[:, 1] + fields["least_sigma_code"]).tolist()
    require(max(sigmas, default=0) <= MAX_SIGMA_CODE, f"a sigma code is above {MAX_SIGMA_CODE}")
    counts = unshifted_counts(table[:, 2:], fields["terms"]).tolist()
    return Satellites(
        base_epoch_s=stamp_s - fields["base_age_s"],
        spatial=Spatial(fields["spatial"]),
        corrections=tuple(map(Correction, sats, map(sigma_of_code, sigmas), map(tuple, counts))),
        revisions=revisions_of(fields["revisions"], sats),
        **pick(fields, "valid_s handover_s sigma_edge_tecu sigma_growth_tecu step_tecu time_degree"),
    )


def _arcs_fields(body: Arcs, stamp_s: int) -> Fields:
    arcs = []
    for arc in body.arcs:
        counts = arc.correction.counts
        _check_terms(len(counts))
        arcs.append(
            {
                "satellite": arc.correction.sat,
                "start_s": arc.start_s - stamp_s,
                "valid_s": arc.valid_s,
                "sigma_tecu": arc.correction.sigma_tecu,
                "time_degree": len(counts) - 1 - Spatial(body.spatial).terms,
                "counts": folded(checked_counts(counts)).tolist(),
            }
        )
    order = _best_order(np.array([value for arc in arcs for value in arc["counts"]], np.int64))
    return vars(body) | {"area": vars(body.area), "order": order, "arc_count": len(arcs), "arcs": arcs}


def _arcs(fields: Fields, stamp_s: int) -> Arcs:
    arcs = []
    for arc in fields["arcs"]:
        _check_terms(len(arc.counts))
        correction = Correction(arc.satellite, arc.sigma_tecu, unfolded(arc.counts))
        arcs.append(Arc(stamp_s + arc.start_s, arc.valid_s, correction))
    return Arcs(
        area=area_of(fields),
        spatial=Spatial(fields["spatial"]),
        arcs=tuple(arcs),
        **pick(fields, "handover_s sigma_edge_tecu step_tecu"),
    )


class Payload(NamedTuple):
    type: int
    layout: Any
    to_fields: Callable[[Any, int], Fields]
    to_body: Callable[[Fields, int], Known]


PAYLOADS: dict[type, Payload] = {
    Regional: Payload(1, layout.REGIONAL, _regional_fields, _regional),
    Satellites: Payload(2, layout.SATELLITES, _satellites_fields, _satellites),
    Arcs: Payload(3, layout.ARCS, _arcs_fields, _arcs),
    RangeCorrections: Payload(5, layout.RANGES, ranges_fields, ranges_of),
    Carrier: Payload(6, layout.CARRIER, carrier_fields, carrier_of),
    Burst: Payload(8, layout.BURST, burst_fields, burst_of),
}
