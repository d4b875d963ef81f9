"""What users get: a receiver that hears every frame, and its errors at the monitor stations."""

from collections import deque
from typing import NamedTuple

import numpy as np

from firmware_sim.engine import Status, make_rays
from firmware_sim.host.receiver import HostEngine
from formats.arrays import Floats, rms
from formats.gnss.observations import Observations
from formats.gnss.satellites import satellite_name
from formats.message.frames import RESTART_S
from generator.geometry import offset_ecef_m, to_geodetic
from generator.orbits import Orbits
from generator.pseudoranges import open_signals
from generator.series import SlantTec
from ionocast.broadcasting.status import MonitorStatus
from ionocast.evaluation.dstec import dstec_tecu, scored_rays
from ionocast.locating.positioning import Positioner
from ionocast.locating.track import Source

SPAN_S = 3600
"""A monitor's figures are those of the last hour."""


class Audience:
    """The C receiver, with no key, at the end of a perfect link."""

    def __init__(self) -> None:
        self.engine = HostEngine()
        self._time_s = 0

    def hear(self, time_s: int, frames: list[bytes]) -> None:
        if time_s < self._time_s - RESTART_S:
            self.start_again()
        self._time_s = time_s
        self.engine.feed(b"".join(frames), time_s)

    def start_again(self) -> None:
        self.engine = HostEngine()

    def holdings(self, time_s: float) -> tuple[str, list[str], list[str]]:
        """Its answer for the zenith in the middle of the area, and the ranged and the marked satellites."""
        held = self.engine.held(int(time_s))
        if held is None:
            return Status.NO_MESSAGE.name.lower(), [], []
        zenith = make_rays(time_s, 0, held.area.lat_deg, held.area.lon_deg, 0, 0, 90)
        status = Status(self.engine.delay(zenith).status[0]).name.lower()
        return (
            status,
            list(map(satellite_name, held.ranged_sats)),
            list(map(satellite_name, held.marked_sats)),
        )


class _Scored(NamedTuple):
    step_s: int
    rows: SlantTec
    model_tecu: Floats
    errors_m: Floats


class Monitor:
    """Scores a station that the generator does not see, as ``evaluate`` would, but as the data come."""

    def __init__(self, audience: Audience) -> None:
        self.status = MonitorStatus()
        self._audience = audience
        self._steps: deque[_Scored] = deque()
        self._start_again()

    def _start_again(self) -> None:
        self._engine = self._audience.engine
        self._positioner = Positioner(receiver=self._engine)

    def step(
        self, step_s: int, rows: SlantTec | None, observations: Observations | None, orbits: Orbits
    ) -> None:
        """Call it before the audience hears this step's frames, so that only the past serves."""
        if self._engine is not self._audience.engine:
            self._start_again()
        while self._steps and not 0 <= step_s - self._steps[0].step_s < SPAN_S:
            self._steps.popleft()
        if rows is not None and observations is not None:
            rows = scored_rays(rows, warm_up_s=0)
            look = rows.azimuth_deg, rows.elevation_deg
            rays = make_rays(rows.time_s, rows.sat, *to_geodetic(rows.position_ecef_m), *look)
            model_tecu = self._engine.delay(rays).stec_tecu
            self._steps.append(_Scored(step_s, rows, model_tecu, self._errors_m(rows, observations, orbits)))
        self.status = _figures(self._steps) if self._steps else MonitorStatus()

    def _errors_m(self, rows: SlantTec, observations: Observations, orbits: Orbits) -> Floats:
        """Of the fixes that the stream has corrected."""
        if rows.placed_by_code:
            return np.zeros(0)
        track = self._positioner.update(open_signals(observations, orbits), orbits)
        antenna_m = offset_ecef_m(rows.position_ecef_m, rows.antenna_enu_m)
        fixes_m = track.position_ecef_m[track.status_code >= Source.IONOSPHERE]
        return np.asarray(np.linalg.norm(fixes_m - antenna_m, axis=1))


def _figures(steps: deque[_Scored]) -> MonitorStatus:
    first, *later = (step.rows for step in steps)
    model_tecu = np.concatenate([step.model_tecu for step in steps])
    errors_tecu = dstec_tecu(first.joined(*later), model_tecu)
    errors_m = np.concatenate([step.errors_m for step in steps])
    return MonitorStatus(
        dstec_tecu=float(rms(errors_tecu)) if np.isfinite(errors_tecu).any() else None,
        availability=float(np.isfinite(model_tecu).mean()) if len(model_tecu) else None,
        position_m=float(rms(errors_m)) if len(errors_m) else None,
    )
