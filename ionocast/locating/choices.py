"""What the user chooses, for files and ports alike."""

from dataclasses import dataclass

import numpy as np

from formats.errors import IonocastError, argument, check_range
from formats.gnss.observations import Observations
from formats.gnss.satellites import SYSTEMS, system_of
from formats.message.keys import checked_key
from generator.orbits import Orbits
from generator.pseudoranges import Signals, open_signals
from ionocast.locating.corrections import Source


@dataclass(frozen=True, kw_only=True)
class Choices:
    code_only: bool = False
    ranges: bool = True
    systems: str = SYSTEMS
    key: bytes | None = None
    sender: int | None = None

    def __post_init__(self) -> None:
        if not self.systems or set(self.systems.upper()) - set(SYSTEMS):
            raise IonocastError(
                f"{argument('systems', self.systems)} names no systems; give letters of {SYSTEMS}"
            )
        check_range("sender", self.sender, 0, 255)
        checked_key(self.key)

    @property
    def best(self) -> Source:
        return Source.RANGES if self.ranges else Source.IONOSPHERE

    def signals(self, observations: Observations, orbits: Orbits) -> Signals:
        """The other systems' rows stay, without their ranges, so that every epoch still gets its row."""
        signals = open_signals(observations, orbits)
        wanted = [SYSTEMS.index(letter) for letter in self.systems.upper()]
        signals.range_m[~np.isin(system_of(signals.sat), wanted)] = np.nan
        return signals
