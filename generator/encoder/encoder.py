"""One stream: the ionosphere's frames, range corrections on top of them, and carrier corrections."""

from formats.arrays import Ints
from generator.carrier.estimator import CarrierEstimator
from generator.encoder.budget import allows_carrier, budget, range_rate_bit_s
from generator.encoder.carrier_schedule import CarrierEncoder
from generator.encoder.ionosphere import IonosphereEncoder
from generator.encoder.range_schedule import RangeEncoder
from generator.encoder.sending import Sender
from generator.ionosphere.forecast import Forecast
from generator.orbits import Orbits
from generator.ranges.estimator import Followed, RangeEstimator
from generator.settings import Settings

IDLE_STEPS = 20
"""After so many steps of data without an anchor, the others get the carrier's share of the rate."""


class Encoder:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._sender = settings, Sender(settings)
        self.sends_ranges, self.allows_carrier = range_rate_bit_s(settings) > 0, allows_carrier(settings)
        self._idle_steps = 0
        self._share_out(self.allows_carrier)

    def _share_out(self, carrier: bool) -> None:
        """To receivers, a new share is like a restart of the sender."""
        settings, sender, shares = self._settings, self._sender, budget(self._settings, carrier)
        self._ionosphere = IonosphereEncoder(settings, sender, shares)
        self._ranges = RangeEncoder(settings, sender, shares.ranges_bit_s)
        self._carrier = CarrierEncoder(settings, sender, shares.carrier_bit_s) if carrier else None

    def step(
        self,
        time_s: int,
        forecast: Forecast | None,
        orbits: Orbits,
        ranges: RangeEstimator,
        now: Followed | None,
        carrier: CarrierEstimator,
        anchors: Ints,
    ) -> list[bytes]:
        """``now`` is what ``ranges`` has made of this step's rows, and ``anchors`` what ``carrier`` has."""
        if self.allows_carrier and (forecast or now):
            self._idle_steps = 0 if len(anchors) else self._idle_steps + 1
            if (wanted := self._idle_steps < IDLE_STEPS and carrier.has_coordinates) != bool(self._carrier):
                self._share_out(wanted)
        frames = []
        if self._carrier:  # first, since it ages fastest
            self._carrier.earn(time_s)
            frames += self._carrier.step(time_s, carrier, anchors) if len(anchors) else []
            self._pass_on_spare_bytes(time_s, self._carrier)
        frames += self._ionosphere.step(time_s, forecast, orbits)
        if now and forecast and (region := self._ionosphere.region):
            if self._carrier:
                self._ranges.borrow_for_first_round(self._ionosphere.bucket)
            frames += self._ranges.step(ranges, now, region, forecast.growth_tecu)
        return frames

    def _pass_on_spare_bytes(self, time_s: int, carrier: CarrierEncoder) -> None:
        """What one kind cannot use goes to the next. At the start the model has all, and then the ranges."""
        ranges = self._ranges.bucket
        ranges.credit_bytes += carrier.bucket.take_spilled_bytes()
        if self._ionosphere.region is None:
            ranges.fill(time_s, 0)
        self._ionosphere.take_spare(ranges.take_spilled_bytes())
