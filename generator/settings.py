"""What the operator chooses."""

import math
from dataclasses import dataclass, field

from formats.errors import IonocastError, argument, check_range
from formats.message.frames import MAX_FRAME_BYTES
from formats.message.layout import TAG_BYTES

STEP_S = 30
"""The generator works, and stamps its frames, at whole multiples of this."""
MODELS = ("polynomial", "cap", "trapezium", "kriging")
LEAST_FRAME_BYTES = 40
LEAST_BURST_BYTES = 200
"""A model, and ten satellites' terms, ranges and carrier."""
BURST_PERIODS_S = 60, 1800


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The link's limits and the model. What is left as None is chosen from the data."""

    model: str = "polynomial"
    rate_bit_s: float = 30.0
    max_frame_bytes: int = 240
    reach_km: float = 300.0
    degree: int | None = None
    time_order: int | None = None
    ridge: float | None = None
    satellite_terms: bool = True
    group_delay_repair: bool = True
    """Add a proven large error of a broadcast group delay to that satellite's corrections."""
    ranges: bool = True
    """Send range corrections too, within the same rate, where the input has broadcast ephemerides."""
    sender: int = 0
    key: bytes | None = field(default=None, repr=False)
    carrier: bool = True
    """Send carrier corrections too, where ranges are sent, a station has coordinates and the rate allows."""
    anchor: str | None = None
    """The station whose carrier phase goes out first and most often."""
    burst_s: int | None = None
    """Send a whole set of corrections at once, so often, and nothing in between."""

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise IonocastError(f"there is no model {self.model!r}; choose one of {', '.join(MODELS)}")
        if not 0.25 <= self.rate_bit_s < math.inf:
            raise IonocastError(
                f"{argument('rate_bit_s', self.rate_bit_s)} is too low for any model, or no number; "
                "give at least 0.25 bit/s"
            )
        least_bytes = LEAST_FRAME_BYTES + (TAG_BYTES if self.key else 0)
        if self.max_frame_bytes < least_bytes:
            raise IonocastError(
                f"{argument('max_frame_bytes', self.max_frame_bytes)} is too small for any model; "
                f"give at least {least_bytes} bytes"
            )
        check_range("reach_km", self.reach_km, 0, 3000)
        check_range("degree", self.degree, 0, 8)
        check_range("time_order", self.time_order, 0, 3)
        check_range("ridge", self.ridge, 0, 1e12)
        check_range("sender", self.sender, 0, 255)
        if self.burst_s is not None:
            self._check_bursts(self.burst_s)

    def _check_bursts(self, period_s: int) -> None:
        check_range("burst_s", period_s, *BURST_PERIODS_S)
        if period_s % STEP_S:
            raise IonocastError(
                f"{argument('burst_s', period_s)} is no multiple of {STEP_S} s; give one that is"
            )
        least_bit_s = math.ceil(84 * LEAST_BURST_BYTES / period_s) / 10  # with a twentieth to spare
        if self.rate_bit_s < least_bit_s:
            raise IonocastError(
                f"a whole set does not fit into {period_s} s at {argument('rate_bit_s', self.rate_bit_s)}; "
                f"give at least {least_bit_s:g} bit/s, or a longer {argument('burst_s')}"
            )

    @property
    def frame_bytes(self) -> int:
        """The largest frame that both the link and the format allow."""
        return min(self.max_frame_bytes, MAX_FRAME_BYTES)
