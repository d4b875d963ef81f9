"""One stream: the ionosphere's frames, and range corrections on top of them."""

from collections.abc import Sequence

from generator.encoder.ionosphere import IonosphereEncoder
from generator.encoder.range_schedule import RangeEncoder, range_rate_bit_s
from generator.encoder.sending import Sender
from generator.ionosphere.outlook import Outlook
from generator.orbits import Orbits
from generator.ranges.estimator import RangeEstimator
from generator.ranges.measuring import Measured, Site
from generator.settings import Settings


class Encoder:
    def __init__(self, settings: Settings) -> None:
        sender, ranges_bit_s = Sender(settings), range_rate_bit_s(settings)
        self.sends_ranges = ranges_bit_s > 0
        self.range_estimator = RangeEstimator()
        """Each stream has its own, since it estimates what that stream's ionosphere leaves."""
        self._ionosphere = IonosphereEncoder(settings, sender, ranges_bit_s)
        self._ranges = RangeEncoder(settings, sender)

    def step(
        self,
        time_s: int,
        outlook: Outlook | None,
        rows: Measured | None,
        sites: Sequence[Site],
        orbits: Orbits,
    ) -> list[bytes]:
        frames = self._ionosphere.step(time_s, outlook, orbits)
        if self.sends_ranges and rows is not None:
            now = self.range_estimator.follow(time_s, sites, rows, orbits.broadcast)
            if outlook and (region := self._ionosphere.region):
                self.range_estimator.distrust(outlook.distrusted, time_s)
                frames += self._ranges.step(self.range_estimator, now, region, outlook.growth_tecu)
        return frames
