"""What the frames of message format 1 say, as plain data. SPEC.md gives the bits and the meaning."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

ANGLE_STEP_DEG = 360 / 8192
EXTENT_STEP_DEG = 0.25
MAX_FRAME_BYTES = 255
MAX_RADIUS_KM = 5110
MAX_COEFFICIENTS = 128
MAX_SATELLITE_TERMS = 10
MAX_SATELLITES_IN_FRAME = 63
MAX_DEGREE = 8
MAX_SHIFT = 3
MAX_COUNT = 32767
STEPS_TECU = tuple(2.0**exponent for exponent in range(-7, 1))
GROWTH_S = 600
"""The age at which a sigma has grown by ``sigma_growth_tecu``."""
MAX_REVISION_COUNT = 8191
MAX_SLOPE_COUNT = 127
"""Of a revision's gradient, and of a range correction's rate or gradient: a receiver keeps each in a byte."""
MAX_EPHEMERIS_NAME = 1023
RANGE_STEP_M = 1 / 64
RANGE_RATE_S = 600
"""A range correction's rate is its change in this time."""
ZENITH_STEP_M = 1 / 256
CARRIER_COUNTS_PER_CYCLE = 32
CARRIER_MODULUS_COUNTS = 4 * CARRIER_COUNTS_PER_CYCLE
CARRIER_RATE_S = (30, 120)
"""A carrier rate is the change in this time: for the first anchor, and for a further one."""
CARRIER_SIGMAS_M = (0.003, 0.005, 0.008, 0.012, 0.020, 0.032, 0.050, 0.100)
"""By grade: what the sigma has grown by at the age ``CARRIER_RATE_S``."""
CARRIER_FLOOR_M = 0.003
"""The sigma of a fresh value: 1.7 mm of rounding, and the station's noise."""
CARRIER_SPAN_STEP_S = 30
MAX_CARRIER_SPAN_S = 15 * CARRIER_SPAN_STEP_S
MAX_CARRIER_LAG_S = 30
MAX_CARRIER_ROWS = 31
ANCHOR_STEP_DEG = 360 / 65536
SHORT_NAME_MASK = 15
MAX_BURST_PERIOD_S = 4095
RESTART_S = 600
"""If a sender's time goes back by more, it starts again; for less, it waits."""


class BasisKind(IntEnum):
    POLYNOMIAL = 0
    CAP = 1
    TRAPEZIUM = 2


class Spatial(IntEnum):
    """Which terms over the user's position follow a satellite's polynomial in time."""

    NONE = 0
    GRADIENTS = 1  # x, y
    GRADIENT_RATES = 2  # and x u, y u
    CURVATURE = 3  # and x x, x y, y y

    @property
    def terms(self) -> int:
        return (0, 2, 4, 7)[self]


@dataclass(frozen=True)
class Area:
    """The circle in which users may apply the corrections."""

    lat_deg: float
    lon_deg: float
    radius_km: int
    core_sixteenths: int = 0
    """The share of the radius within which sigma does not grow with distance."""
    mask_deg: int = 5

    @classmethod
    def around(
        cls, lat_deg: float, lon_deg: float, radius_km: float, core_km: float = 0.0, mask_deg: int = 5
    ) -> Self:
        """The nearest area that the message can carry; the radius is rounded up."""
        radius = max(10, 10 * math.ceil(radius_km / 10))
        lat_steps = min(round(lat_deg / ANGLE_STEP_DEG), 2047)
        lon_steps = (round(lon_deg / ANGLE_STEP_DEG) + 4096) % 8192 - 4096
        core = min(15, int(16 * core_km / radius))
        return cls(lat_steps * ANGLE_STEP_DEG, lon_steps * ANGLE_STEP_DEG, radius, core, mask_deg)


@dataclass(frozen=True)
class Block:
    """The coefficients, in steps, of every basis function up to ``degree``."""

    degree: int
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Shell:
    """Vertical TEC on a thin shell. ``blocks[p]`` multiplies the p-th power of scaled time."""

    height_km: int
    extent_deg: tuple[float, ...]
    """(half-angle,) around the area's centre; (south, north, west, width) for a trapezium."""
    blocks: tuple[Block, ...]


@dataclass(frozen=True)
class Regional:
    """A regional model. ``epoch_s`` names the issue and is the origin of its time polynomial."""

    epoch_s: int
    valid_s: int
    handover_s: int
    area: Area
    sigma_tecu: float
    sigma_edge_tecu: float
    sigma_growth_tecu: float
    basis: BasisKind
    step_tecu: float
    shells: tuple[Shell, ...]


@dataclass(frozen=True)
class Correction:
    """One satellite's terms, in steps: the powers of scaled time, then the spatial terms."""

    sat: int
    sigma_tecu: float
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Revision:
    """The sum of one satellite's revisions, in steps: a constant, then X and Y if the frame has gradients."""

    sat: int
    pass_number: int
    """0 to 3. It changes when the sum starts anew."""
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Revisions:
    """What a carrier-phase user takes out of a frame's corrections. There is a row for each of them."""

    run: int
    drift_tecu: float
    drift_edge_tecu: float
    step_tecu: float
    gradients: bool
    rows: tuple[Revision, ...]


@dataclass(frozen=True)
class Satellites:
    """Corrections to add to the regional model of issue ``base_epoch_s``, from the frame's stamp on."""

    base_epoch_s: int
    valid_s: int
    handover_s: int
    sigma_edge_tecu: float
    sigma_growth_tecu: float
    step_tecu: float
    time_degree: int
    spatial: Spatial
    corrections: tuple[Correction, ...]
    revisions: Revisions | None = None


@dataclass(frozen=True)
class Arc:
    """One satellite's whole slant TEC over a span; the length of its counts gives the degree."""

    start_s: int
    valid_s: int
    correction: Correction


@dataclass(frozen=True)
class Arcs:
    """Corrections that stand alone."""

    area: Area
    handover_s: int
    sigma_edge_tecu: float
    step_tecu: float
    spatial: Spatial
    arcs: tuple[Arc, ...]


@dataclass(frozen=True)
class RangeCorrection:
    """One satellite's terms, in ``RANGE_STEP_M``: a constant, then the frame's rate and gradients."""

    sat: int
    sigma_m: float | None
    """None marks the satellite "do not use"."""
    ephemeris: int
    counts: tuple[int, ...]
    leans: bool = False
    """It holds only on top of the satellite's own ionospheric correction."""


@dataclass(frozen=True)
class RangeCorrections:
    """What the ranges are off by beside the ionosphere and the troposphere, from the frame's stamp on."""

    area: Area
    valid_s: int
    sigma_edge_m: float
    sigma_growth_m: float
    zenith_m: float
    tilt_m: tuple[float, float] | None
    """The zenith term's X and Y."""
    rates: bool
    gradients: bool
    corrections: tuple[RangeCorrection, ...]


@dataclass(frozen=True)
class CarrierRow:
    """One satellite's carrier phase at an anchor station, less all that a user can compute."""

    sat: int
    ephemeris: int
    """Its name, of which the block's ``ephemeris_mask`` is sent."""
    unbroken_s: int
    """How long the phase has had no break. It is sent rounded down to 30 s, and as at most ``valid_s``."""
    grade: int
    """An index into ``CARRIER_SIGMAS_M``."""
    phase_counts: int
    """In 1/32 cycle. It is sent modulo 4 cycles."""
    rate_counts: int
    """Its change in ``CARRIER_RATE_S``."""


@dataclass(frozen=True)
class CarrierBlock:
    """Some satellites of one anchor, measured at the *epoch* that lies ``lag_s`` before the stamp."""

    further: bool
    """If so, the values are this anchor's less the first anchor's."""
    lat_counts: int
    lon_counts: int
    """In ``ANCHOR_STEP_DEG``. The place names the anchor, so no two anchors may share it."""
    lag_s: int
    valid_s: int
    """From the epoch."""
    gradient_code: int
    based_s: int
    """For how long before the epoch this anchor, the first anchor and their common clocks have been the same.

    Receivers drop this anchor's older rows. It is sent rounded down to 30 s, and as at most 450 s.
    """
    long_names: bool
    rows: tuple[CarrierRow, ...]

    @property
    def ephemeris_mask(self) -> int:
        return 0 if self.further else MAX_EPHEMERIS_NAME if self.long_names else SHORT_NAME_MASK

    @property
    def gradient_mm_per_km(self) -> float:
        """The sigma of the vertical L1 delay that the stream's model leaves, by distance from the anchor."""
        return math.pow(2, self.gradient_code / 2) / 8


@dataclass(frozen=True)
class Carrier:
    """Carrier corrections. A further anchor's block follows the first anchor's of the same epoch."""

    blocks: tuple[CarrierBlock, ...]


@dataclass(frozen=True)
class Burst:
    """When the sender is on the air: for ``length_s`` in every ``period_s``."""

    lead_s: int
    """From the stamp to the start of the next burst; at most the period."""
    period_s: int
    length_s: int


@dataclass(frozen=True)
class Unknown:
    """A frame of a version, type or basis that this release does not know."""

    version: int
    type: int
    payload: bytes


Known = Regional | Satellites | Arcs | RangeCorrections | Carrier | Burst
Body = Known | Unknown


@dataclass(frozen=True)
class Frame:
    time_s: int
    sender: int
    sequence: int
    body: Body


def term_count(basis: BasisKind, degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2 if basis is BasisKind.POLYNOMIAL else (degree + 1) ** 2
