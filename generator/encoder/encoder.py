"""One stream: the ionosphere's frames, and range corrections on top of them."""

from generator.encoder.ionosphere import IonosphereEncoder
from generator.encoder.range_schedule import RangeEncoder, range_rate_bit_s
from generator.encoder.sending import Sender
from generator.ionosphere.outlook import Outlook
from generator.orbits import Orbits
from generator.ranges.estimator import Followed, RangeEstimator
from generator.settings import Settings


class Encoder:
    def __init__(self, settings: Settings) -> None:
        sender, ranges_bit_s = Sender(settings), range_rate_bit_s(settings)
        self.sends_ranges = ranges_bit_s > 0
        self._ionosphere = IonosphereEncoder(settings, sender, ranges_bit_s)
        self._ranges = RangeEncoder(settings, sender)

    def step(
        self,
        time_s: int,
        outlook: Outlook | None,
        orbits: Orbits,
        ranges: RangeEstimator,
        now: Followed | None,
    ) -> list[bytes]:
        """``now`` is what ``ranges`` has made of this step's rows."""
        frames = self._ionosphere.step(time_s, outlook, orbits)
        if now and outlook and (region := self._ionosphere.region):
            frames += self._ranges.step(ranges, now, region, outlook.growth_tecu)
        return frames
