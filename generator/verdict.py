"""What the generator has decided not to believe."""

from dataclasses import dataclass
from enum import StrEnum


class Scope(StrEnum):
    DATA = "data"  # all of a station's measurements, or of one satellite there
    CODE = "code"  # its code is not used for the ionosphere
    RANGES = "ranges"  # it is not used for range corrections
    CARRIER = "carrier"  # it is no anchor for carrier corrections
    BIAS = "bias"  # its code bias is learned anew
    COORDINATES = "coordinates"  # the survey's replace them
    SATELLITE = "satellite"  # users are told not to use it
    SIGMA = "sigma"  # users are told a larger sigma for it
    RANGE_SIGMA = "range_sigma"
    TIME = "time"  # its time tags are corrected


@dataclass(frozen=True)
class Verdict:
    """``station`` or ``satellite`` is empty if it holds for all of them. Times are GPS seconds, and
    ``until_s`` is None while a fault lasts that has no set end."""

    station: str
    satellite: str
    scope: str
    rule: str
    since_s: float
    until_s: float | None
    cause: str

    def holds_at(self, time_s: float) -> bool:
        return self.since_s <= time_s and (self.until_s is None or time_s < self.until_s)
