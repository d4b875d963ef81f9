"""Which of the ionosphere's frames go out at each step."""

import numpy as np

from formats.message.frames import Body
from generator.encoder.budget import Budget
from generator.encoder.issues import Issue, Issuer
from generator.encoder.plan import Plan
from generator.encoder.region import Region
from generator.encoder.satellites import SatelliteEncoder
from generator.encoder.sending import Bucket, Sender
from generator.ionosphere.forecast import Forecast
from generator.orbits import Orbits
from generator.settings import STEP_S, Settings

LEAST_ALLOWANCE_SHARE = 0.7
"""With less than this share of their usual bytes at hand, corrections wait for the next step."""
SPARE_REPEAT_S = 60
"""Bytes that nothing else needs repeat the regional model, so that a new receiver starts sooner."""

SPARE_STEPS = 20


class IonosphereEncoder:
    def __init__(self, settings: Settings, sender: Sender, shares: Budget) -> None:
        self._settings, self._plan = settings, Plan(settings, shares)
        self.bucket = Bucket(sender, self._plan.bytes_s)
        self._issuer: Issuer | None = None
        self._satellites: SatelliteEncoder | None = None
        self._issue: Issue | None = None
        self._base: Issue | None = None
        """The issue that corrections add to: the newest that has gone out often enough."""
        self._sends = self._regional_sent_s = self._corrected_s = 0

    @property
    def region(self) -> Region | None:
        """That of the newest issue."""
        return self._issue.region if self._issue else None

    def take_spare(self, spare_bytes: float) -> None:
        """What other kinds of frame have left over in this step. Call it at every step, or never."""
        self.bucket.credit_bytes += spare_bytes
        self._plan.spare_bytes_s += (spare_bytes / STEP_S - self._plan.spare_bytes_s) / SPARE_STEPS

    def step(self, time_s: int, forecast: Forecast | None, orbits: Orbits) -> list[bytes]:
        plan = self._plan
        fade_s = self._satellites.handover_s if self._satellites else 0
        interval_s = (
            plan.satellite_interval_s(len(forecast.sats), forecast.update_s, fade_s) if forecast else 0
        )
        bucket_full = self._earn(time_s, interval_s)
        if forecast is None:
            return []
        if self._base and time_s + interval_s >= self._base.body.epoch_s + plan.regional_valid_s:
            self._base = None  # it would expire under the next corrections

        # The two kinds take turns, which evens out the load. Corrections go while the measurements are new.
        correcting = (
            self._base and interval_s and forecast.measured_s == time_s >= self._corrected_s + interval_s
        )
        since_s = time_s - self._regional_sent_s
        regional_due = since_s >= plan.regional_period_s + (STEP_S if correcting else 0)
        frames = []
        if regional_due and self.bucket.credit_bytes >= plan.regional_bytes:
            frames += self.bucket.send(time_s, [self._next_regional(time_s, forecast)])
        if correcting:
            frames += self._corrections(time_s, forecast, orbits, interval_s)
        elif (
            not frames and self._issue and bucket_full and plan.regional_period_s - since_s == SPARE_REPEAT_S
        ):
            frames += self.bucket.send(time_s, [self._issue.body])
            self._base = self._issue  # it has now gone out twice
        return frames

    def burst(self, time_s: int, forecast: Forecast, orbits: Orbits, period_s: int) -> list[bytes]:
        """The model, and corrections on that very issue with the rest of the credit."""
        if not (frames := self.bucket.send(time_s, [self._next_regional(time_s, forecast)])):
            return []
        self._base = self._issue
        if self._plan.satellite_terms:
            frames += self._corrected(time_s, forecast, orbits, period_s, self.bucket.credit_bytes)
        return frames

    def _earn(self, time_s: int, interval_s: int) -> bool:
        """Fill the bucket, and say whether it is full. It holds both kinds' bytes, and a fifth more."""
        plan = self._plan
        most_bytes = plan.regional_bytes + 1.2 * max(plan.satellite_bytes(interval_s), STEP_S * plan.bytes_s)
        return self.bucket.fill(time_s, most_bytes)

    def _next_regional(self, time_s: int, forecast: Forecast) -> Body:
        plan, issue = self._plan, self._issue
        if issue is None or time_s > issue.body.epoch_s + plan.issue_s - plan.regional_period_s / 2:
            if self._issuer is None or not np.array_equal(self._issuer.region.stations, forecast.stations):
                self._issuer = Issuer(forecast, self._settings, plan)
            # Receivers take corrections only on their two newest issues.
            self._base = self._base and issue
            self._issue, self._sends = self._issuer.issue(time_s, forecast, issue), 0
        assert self._issue
        self._sends, self._regional_sent_s = self._sends + 1, time_s
        if self._base is None or self._sends >= min(plan.sends, 2):
            self._base = self._issue
        return self._issue.body

    def _corrections(self, time_s: int, forecast: Forecast, orbits: Orbits, interval_s: int) -> list[bytes]:
        plan = self._plan
        # Bytes for the next regional frame are put by as its time comes nearer.
        late_s = time_s - self._regional_sent_s - plan.regional_period_s
        allowance_bytes = self.bucket.credit_bytes - plan.regional_bytes * min(
            1 + late_s / plan.regional_period_s, 1
        )
        if allowance_bytes < LEAST_ALLOWANCE_SHARE * plan.satellite_bytes(interval_s):
            return []
        return self._corrected(time_s, forecast, orbits, interval_s, allowance_bytes)

    def _corrected(
        self, time_s: int, forecast: Forecast, orbits: Orbits, interval_s: int, allowance_bytes: float
    ) -> list[bytes]:
        if (base := self._base) is None:
            return []
        if self._satellites is None or self._satellites.region is not base.region:
            self._satellites = SatelliteEncoder(base.region, self._plan)
        self._corrected_s = time_s
        newest = self._issue or base
        bodies = self._satellites.frames(time_s, forecast, orbits, base, newest, interval_s, allowance_bytes)
        frames = self.bucket.send(time_s, bodies)
        # A receiver that misses a repair is metres out, so bytes that are left over send it twice.
        repaired = forecast.repair_tecu * self._plan.group_delay_repair
        spare_bytes = allowance_bytes - sum(map(len, frames))
        for body, frame in zip(bodies, list(frames), strict=False):
            if len(frame) <= spare_bytes and any(repaired[each.sat] for each in body.corrections):
                spare_bytes -= len(frame)
                frames += self.bucket.send(time_s, [body])
        return frames
