"""What the user chooses, for files and ports alike."""

from dataclasses import dataclass

from formats.errors import IonocastError, argument, check_range
from formats.gnss.satellites import SYSTEMS
from formats.message.keys import checked_key
from ionocast.locating.track import Source

MASK_DEG = 7.0


@dataclass(frozen=True, kw_only=True)
class Choices:
    code_only: bool = False
    ranges: bool = True
    carrier: bool = True
    mask_deg: float = MASK_DEG
    mask_db_hz: float = 0.0
    systems: str = SYSTEMS
    key: bytes | None = None
    sender: int | None = None

    def __post_init__(self) -> None:
        if not self.systems or set(self.systems.upper()) - set(SYSTEMS):
            raise IonocastError(
                f"{argument('systems', self.systems)} names no systems; give letters of {SYSTEMS}"
            )
        check_range("mask_deg", self.mask_deg, 1, 60)
        check_range("mask_db_hz", self.mask_db_hz, 0, 60)
        check_range("sender", self.sender, 0, 255)
        checked_key(self.key)

    @property
    def best(self) -> Source:
        return Source.RANGES if self.ranges else Source.IONOSPHERE

    @property
    def for_the_engine(self) -> dict[str, float]:
        """The fields of ``ionocast_choices_t``."""
        left_out = (at for at, each in enumerate(SYSTEMS) if each not in self.systems.upper())
        return {
            "code_only": self.code_only,
            "no_ranges": not self.ranges,
            "no_carrier": not self.carrier,
            "systems_left_out": sum(1 << at for at in left_out),
            "mask_deg": self.mask_deg,
            "mask_db_hz": self.mask_db_hz,
        }
