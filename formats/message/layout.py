"""The bits of message format 1. This is the one definition; SPEC.md says the same in words."""

from functools import cache
from typing import Any

from construct import (
    Array,
    BitsInteger,
    BitStruct,
    Const,
    Flag,
    If,
    IfThenElse,
    Nibble,
    Sequence,
    Struct,
    this,
)
from construct import Int8ub as Byte
from construct import Int32ub as Word

from formats.message import frames
from formats.message.fields import (
    LEAST_SIGMA_M,
    Appendix,
    Chain,
    Choice,
    Code,
    Codes,
    Field,
    LockTime,
    Sigma,
    Step,
    Table,
)
from formats.message.frames import ANGLE_STEP_DEG, EXTENT_STEP_DEG, BasisKind, Spatial, term_count

SYNC = b"\xe9\x1c"
VERSION = 1
HEADER_BYTES = 10
STAMP_BYTES = slice(6, HEADER_BYTES)
TAG_BYTES = 8
CRC_BYTES = 3
MIN_FRAME_BYTES = HEADER_BYTES + CRC_BYTES
SATELLITE_ORDER = 1  # of the codes for a satellite's number and sigma
EPHEMERIS_ORDER = 7  # most names are under 128
MAX_SATELLITE = 511

HEADER = Struct(
    "sync" / Const(SYNC),
    "length" / Byte,
    "kind" / BitStruct("version" / BitsInteger(3), "signed" / Flag, "type" / Nibble),
    "sender" / Byte,
    "sequence" / Byte,
    "stamp" / Word,
)

_HANDOVER = "handover_s" / Field(6, 5, offset=1)
_STEP = "step_tecu" / Step()
_EDGE = "sigma_edge_tecu" / Sigma()
_GROWTH = "sigma_growth_tecu" / Sigma()
_ORDER = "order" / Field(3)
_SPAN = "valid_s" / Field(12, 10, least=1, most=2160)
_TIME_DEGREE = "time_degree" / Field(3, most=5)
_SPATIAL = "spatial" / Field(2)

AREA = "area" / Struct(
    "lat_deg" / Field(12, ANGLE_STEP_DEG, least=-2048),
    "lon_deg" / Field(13, ANGLE_STEP_DEG, least=-4096),
    "radius_km" / Field(9, 10, least=1),
    "core_sixteenths" / Field(4),
    "mask_deg" / Field(5),
)

_HALF_ANGLE = Sequence("extent_deg" / Field(9, EXTENT_STEP_DEG, least=1, most=360))
_BOUNDS = Sequence(
    "south_deg" / Field(10, EXTENT_STEP_DEG, least=-360, most=360),
    "north_deg" / Field(10, EXTENT_STEP_DEG, least=-360, most=360),
    "west_deg" / Field(11, EXTENT_STEP_DEG, least=-720, most=719),
    "width_deg" / Field(11, EXTENT_STEP_DEG, least=1, most=1440),
)
_BLOCK = Struct(
    "degree" / Field(4, most=frames.MAX_DEGREE),
    _ORDER,
    "counts" / Codes(lambda it: [it.order] * term_count(BasisKind(it._root.basis), it.degree)),
)
_SHELL = Struct(
    "height_km" / Field(9, 10, least=10),
    "extent_deg" / IfThenElse(this._.basis == BasisKind.TRAPEZIUM, _BOUNDS, _HALF_ANGLE),
    "time_order" / Field(2),
    "blocks" / Array(this.time_order + 1, _BLOCK),
)
REGIONAL = Struct(
    "age_s" / Field(13),
    "valid_s" / Field(9, 60, least=1),
    _HANDOVER,
    AREA,
    "sigma_tecu" / Sigma(),
    _EDGE,
    _GROWTH,
    "basis" / Choice(3, most=max(BasisKind)),
    _STEP,
    "shell_count" / Field(1, offset=1),
    "shells" / Array(this.shell_count, _SHELL),
)


def _terms(time_degree: int, spatial: int) -> int:
    return time_degree + 1 + Spatial(spatial).terms


def _table_orders(it: Any) -> list[int]:
    return [SATELLITE_ORDER, SATELLITE_ORDER, *(order for _, order in it.terms)] * int(it.satellites)


_TERM = Sequence("shift" / Field(2, most=frames.MAX_SHIFT), _ORDER)
_SATELLITE_COUNT = "satellites" / Field(6, most=frames.MAX_SATELLITES_IN_FRAME)
_REVISIONS = Struct(
    "run" / Field(6),
    "drift_tecu" / Sigma(),
    "drift_edge_tecu" / Sigma(),
    _STEP,
    "gradients" / Field(1),
    "orders" / Array(lambda it: 1 + 2 * it.gradients, _ORDER),
    "table" / Codes(lambda it: [0, *it.orders] * int(it._.satellites)),  # each: its pass, then its terms
)
SATELLITES = Struct(
    "base_age_s" / Field(13),
    _SPAN,
    _HANDOVER,
    _EDGE,
    _GROWTH,
    "least_sigma_code" / Field(6),
    _STEP,
    _TIME_DEGREE,
    _SPATIAL,
    "terms" / Array(lambda it: _terms(it.time_degree, it.spatial), _TERM),
    _SATELLITE_COUNT,
    "table" / Codes(_table_orders),  # a row for each satellite: gap, sigma, then its terms
    "revisions" / Appendix(_REVISIONS),
)

_ARC = Struct(
    "satellite" / Field(9, least=1),
    "start_s" / Field(12, 10),
    _SPAN,
    "sigma_tecu" / Sigma(),
    _TIME_DEGREE,
    "counts" / Codes(lambda it: [it._.order] * _terms(it.time_degree, it._.spatial)),
)
ARCS = Struct(
    AREA,
    _HANDOVER,
    _EDGE,
    _STEP,
    _SPATIAL,
    _ORDER,
    "arc_count" / Field(6),
    "arcs" / Array(this.arc_count, _ARC),
)

RANGE_ROW_ORDERS = (SATELLITE_ORDER, SATELLITE_ORDER, EPHEMERIS_ORDER, 0)
"""Of what comes before a satellite's terms: gap, grade, ephemeris and whether it leans."""
ZENITH = Field(9, frames.ZENITH_STEP_M, least=-256)
TILT = Field(7, frames.ZENITH_STEP_M, least=-64)
RANGE_SPAN = Field(7, 30, least=1)
RANGES = Struct(
    AREA,
    "valid_s" / RANGE_SPAN,
    "sigma_edge_m" / Sigma(LEAST_SIGMA_M),
    "sigma_growth_m" / Sigma(LEAST_SIGMA_M),
    "least_sigma_code" / Field(6),
    "zenith_m" / ZENITH,
    "tilted" / Field(1),
    "rates" / Field(1),
    "gradients" / Field(1),
    "tilt_m" / If(this.tilted, Array(2, TILT)),
    "terms" / Array(lambda it: 1 + it.rates + 2 * it.gradients, _TERM),
    _SATELLITE_COUNT,
    "table" / Codes(lambda it: [*RANGE_ROW_ORDERS, *(order for _, order in it.terms)] * int(it.satellites)),
)

_CARRIER_ROW = Struct(
    "gap" / Code(lambda it: SATELLITE_ORDER),
    "ephemeris" / If(lambda it: not it._.further, IfThenElse(this._.long_names, Field(10), Field(4))),
    "unbroken_s" / LockTime(this._.valid_s),
    "grade" / Field(3),
    "phase_counts" / Field(7),
    "rate" / Code(this._.order),
)
_CARRIER_BLOCK = Struct(
    "further" / Field(1),
    "lat_counts" / Field(15, least=-(2**14)),
    "lon_counts" / Field(16, least=-(2**15)),
    "lag_s" / Code(lambda it: 0),
    "valid_s" / Field(4, frames.CARRIER_SPAN_STEP_S, least=1),
    "gradient_code" / Field(4),
    "based_s" / LockTime(lambda it: frames.MAX_CARRIER_SPAN_S),
    "long_names" / If(lambda it: not it.further, Field(1)),
    _ORDER,
    "satellites" / Field(5),
    "rows" / Table(this.satellites, _CARRIER_ROW, shaped_by=("further", "long_names", "valid_s", "order")),
)
CARRIER = Struct("blocks" / Chain(_CARRIER_BLOCK))

BURST = Struct("lead_s" / Field(12), "period_s" / Field(12, least=1), "length_s" / Field(12, least=1))


def overhead_bytes(signed: bool) -> int:
    """What a frame takes beside its payload."""
    return MIN_FRAME_BYTES + TAG_BYTES * signed


@cache
def fixed_bits(part: Any) -> int:
    """The bits of a layout's fixed-width fields. Arrays, codes and alternatives are left to the caller."""
    if getattr(part, "name", None):
        return fixed_bits(part.subcon)
    return part.bits if isinstance(part, Field) else sum(map(fixed_bits, getattr(part, "subcons", ())))


def regional_header_bits(basis: BasisKind, shells: int, blocks: int) -> int:
    """All of a regional payload but its counts. ``blocks`` is the number in all shells together."""
    shell_bits = fixed_bits(_SHELL) + fixed_bits(_BOUNDS if basis is BasisKind.TRAPEZIUM else _HALF_ANGLE)
    return fixed_bits(REGIONAL) + shells * shell_bits + blocks * fixed_bits(_BLOCK)


def satellites_header_bits(terms: int) -> int:
    """All of a payload of corrections but its table."""
    return fixed_bits(SATELLITES) + terms * fixed_bits(_TERM)


def revisions_header_bits(terms: int) -> int:
    """All that revisions add to a payload but their table, with the bit that says that they are there."""
    return 1 + fixed_bits(_REVISIONS) + terms * fixed_bits(_ORDER)


def ranges_header_bits(terms: int, tilted: bool) -> int:
    """All of a payload of range corrections but its table."""
    return fixed_bits(RANGES) + 2 * tilted * TILT.bits + terms * fixed_bits(_TERM)


def carrier_block_bits(further: bool, ephemeris_mask: int, rows: int, short_lock_times: int) -> int:
    """All of a block of carrier corrections but its Exp-Golomb codes."""
    present = lock_time = 1
    header_bits = present + fixed_bits(_CARRIER_BLOCK) + lock_time + (not further)
    row_bits = fixed_bits(_CARRIER_ROW) + lock_time + ephemeris_mask.bit_length()
    return header_bits + rows * row_bits + short_lock_times * LockTime.SHORT.bits
