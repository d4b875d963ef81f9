"""What the operator chooses."""

import math
from dataclasses import dataclass, field

from formats.errors import IonocastError
from formats.message.frames import MAX_FRAME_BYTES

MODELS = ("polynomial", "cap", "trapezium", "kriging")
LEAST_FRAME_BYTES = 40
TAG_BYTES = 8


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
    sender: int = 0
    key: bytes | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise IonocastError(f"there is no model {self.model!r}; choose one of {', '.join(MODELS)}")
        if not 0.25 <= self.rate_bit_s < math.inf:
            raise IonocastError(
                f"--rate {self.rate_bit_s:g} bit/s is too low for any model, or no number; give at least 0.25"
            )
        least_bytes = LEAST_FRAME_BYTES + (TAG_BYTES if self.key else 0)
        if self.max_frame_bytes < least_bytes:
            raise IonocastError(
                f"--max-frame {self.max_frame_bytes} bytes is too small for any model; "
                f"give at least {least_bytes}"
            )
        for flag, value, low, high in (
            ("--reach-km", self.reach_km, 0, 3000),
            ("--degree", self.degree, 0, 8),
            ("--time-order", self.time_order, 0, 3),
            ("--ridge", self.ridge, 0, 1e12),
            ("--sender", self.sender, 0, 255),
        ):
            if value is not None and not low <= value <= high:
                raise IonocastError(f"{flag} {value:g} is out of range; give {low} to {high:g}")

    @property
    def frame_bytes(self) -> int:
        """The largest frame that both the link and the format allow."""
        return min(self.max_frame_bytes, MAX_FRAME_BYTES)
