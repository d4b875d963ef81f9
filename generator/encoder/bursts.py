"""A whole set of corrections in one burst, so that a user's radio can sleep in between."""

from formats.arrays import Ints
from formats.message import frame_bytes
from formats.message.frames import Burst
from generator.carrier.estimator import CarrierEstimator
from generator.encoder.budget import Budget, allows_carrier
from generator.encoder.carrier_schedule import CarrierEncoder
from generator.encoder.ionosphere import IonosphereEncoder
from generator.encoder.plan import USED_SHARE
from generator.encoder.range_schedule import RangeEncoder
from generator.encoder.sending import Bucket, Sender
from generator.ionosphere.forecast import Forecast
from generator.orbits import Orbits
from generator.ranges.estimator import Followed, RangeEstimator
from generator.settings import LEAST_BURST_BYTES, Settings

MOST_BURST_BYTES = 700  # four systems' corrections at their finest; more would only keep radios awake
LENGTH_SHARE = 1 / 12
"""Of the period. With a margin for its own clock, a radio then listens for a tenth of the time."""
_RANGE_SHARE, _CARRIER_SHARE = 0.3, 0.25  # of the corrections' bytes. What one leaves goes to the next.


def burst_bytes(settings: Settings) -> float:
    """The most that one burst has."""
    return min(USED_SHARE * settings.rate_bit_s * (settings.burst_s or 0) / 8, MOST_BURST_BYTES)


def schedule(period_s: int) -> Burst:
    """For a frame that is stamped with the start of its burst."""
    return Burst(lead_s=period_s, period_s=period_s, length_s=int(LENGTH_SHARE * period_s))


class BurstEncoder:
    """Bursts start at whole multiples of their period. Nothing goes out between them."""

    def __init__(self, settings: Settings, period_s: int) -> None:
        self.sends_ranges, self.allows_carrier = settings.ranges, allows_carrier(settings)
        sender, self._schedule = Sender(settings), schedule(period_s)
        self._most_bytes = burst_bytes(settings)
        self._bucket = Bucket(sender, USED_SHARE * settings.rate_bit_s / 8)
        self._schedule_bytes = frame_bytes(self._schedule, signed=settings.key is not None)
        self._shares = _RANGE_SHARE * self.sends_ranges, _CARRIER_SHARE * self.allows_carrier
        rate_bit_s = 8 * (self._most_bytes - self._schedule_bytes) / period_s / USED_SHARE
        shares = Budget(*(rate_bit_s * share for share in (1 - sum(self._shares), *self._shares)))
        self._ionosphere = IonosphereEncoder(settings, sender, shares)
        self._ranges = RangeEncoder(settings, sender, shares.ranges_bit_s)
        self._carrier = CarrierEncoder(settings, sender, shares.carrier_bit_s)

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
        bucket, period_s = self._bucket, self._schedule.period_s
        bucket.fill(time_s, self._most_bytes)
        if time_s % period_s or bucket.credit_bytes < LEAST_BURST_BYTES or not (forecast or len(anchors)):
            if now and forecast and (region := self._ionosphere.region):
                self._ranges.between_bursts(ranges, now, region, forecast.growth_tecu, period_s)
            return []
        frames = bucket.send(time_s, [self._schedule])
        credit_bytes = bucket.credit_bytes
        range_bytes, carrier_bytes = (share * credit_bytes for share in self._shares)

        def left_bytes() -> float:
            return credit_bytes + self._schedule_bytes - sum(map(len, frames))

        if len(anchors):
            self._carrier.bucket.credit_bytes = carrier_bytes
            frames += self._carrier.step(time_s, carrier, anchors)
        if forecast:
            self._ionosphere.bucket.credit_bytes = left_bytes() - range_bytes
            frames += self._ionosphere.burst(time_s, forecast, orbits, period_s)
            if now and (region := self._ionosphere.region):
                self._ranges.bucket.credit_bytes = left_bytes()
                frames += self._ranges.burst(ranges, now, region, forecast.growth_tecu, period_s)
        bucket.credit_bytes = left_bytes()
        return frames
