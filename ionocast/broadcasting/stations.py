"""One station's stream: its time, its place, and its slant TEC for each step."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from formats.arrays import Floats
from formats.errors import notes
from formats.gnss.antennas import Antennas, Calibration, noted_calibration
from formats.gnss.observations import Observations
from formats.raw.receiver import NOISE, Dated, ReceiverOutput
from formats.rtcm.log import MOVED_M
from generator.orbits import Orbits
from generator.series import SlantTec
from generator.slant import SlantTracker
from generator.slant.signals import combine
from generator.slant.tracker import row_channels
from ionocast.broadcasting.ephemerides import Ephemerides
from ionocast.broadcasting.windows import MOST_EPOCH_MESSAGES, Window, nominal_s, step_of
from ionocast.links.endpoints import Endpoint
from ionocast.links.sources import Source

LATEST_USE_S = 120
"""Observations that are later than this are dropped."""
_JUMP_S = 120
_READ_AHEAD_STEPS = 4
_MOST_BYTES_A_TURN = 1 << 18
_POSITION_WAIT_S = 60  # RTCM stations repeat their position at least this often
_NO_EPHEMERIDES = "no ephemerides for its satellites: turn them on, or add a source that sends them"


@dataclass(frozen=True)
class StationPlan:
    name: str
    endpoint: Endpoint
    position_ecef_m: Floats | None = None
    """Replaces the one in the stream."""
    antenna_height_m: float = 0.0
    """Above ``position_ecef_m``."""
    monitor: bool = False
    antenna: str = ""
    """Replaces the name in the stream."""


class Station:
    def __init__(self, plan: StationPlan, source: Source, ephemerides: Ephemerides) -> None:
        self.plan, self.name, self.source = plan, plan.name, source
        self.latest_s: float | None = None
        """The newest epoch. A jump counts only once a second epoch bears it out."""
        self.heard_s = -math.inf
        """When that came, on the monotonic clock."""
        self.windows: dict[int, Window] = {}
        self.used_s: int | None = None
        """The last step that had slant TEC from here."""
        self.observations: Observations | None = None
        """Those of the last step."""
        self._ephemerides = ephemerides
        self._output = ReceiverOutput(plan.name, ephemerides.heard, "CLDS" if plan.monitor else "CL")
        self._problem = "no data yet"
        self._doubtful: list[Dated] = []
        self._doubt = 0
        self._messages, self._earlier_messages = 0, deque[int](maxlen=2)
        self._taken_s = -math.inf
        self._antenna: tuple[str, Antennas, Calibration | None] = "", {}, None
        self._place_m: Floats | None = None
        self._first_step_s: int | None = None
        self._tracker = SlantTracker()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"source": None}

    def _start_arcs(self) -> None:
        self._output.start_again()
        self._tracker = SlantTracker()

    def forget_time(self) -> None:
        """Its next epoch is believed, wherever that lies."""
        self.windows.clear()
        self.latest_s, self._taken_s = None, -math.inf
        self._start_arcs()

    @property
    def problem(self) -> str:
        if problem := self._output.problem:
            garbled = problem == NOISE and self.plan.endpoint.kind == "serial"
            return f"{problem} (is the baud rate right?)" if garbled else problem
        return self._problem

    @property
    def refusal(self) -> str:
        """Why the screening does not believe it; empty if it does."""
        return self._tracker.set_aside

    @property
    def sends_only_ephemerides(self) -> bool:
        """As a caster's ephemeris mountpoint does. What states a position means to be a station."""
        output = self._output
        placed = output.position_ecef_m is not None or self.plan.position_ecef_m is not None
        return output.sends_ephemerides and not (output.sends_observations or placed)

    @property
    def full(self) -> bool:
        """A file, or a replay that runs ahead, is left unread until the generator catches up."""
        return len(self.windows) > _READ_AHEAD_STEPS

    def reached(self, step_s: int) -> bool:
        """Whether all that this station has for a step is in."""
        if self.latest_s is None or self.latest_s < step_s:
            return False
        return self.latest_s > step_s or self._messages >= max(self._earlier_messages, default=math.inf)

    def read(self, now_s: float) -> list[bytes]:
        """Take in what has arrived, and give it back."""
        size_bytes, chunks = 0, []
        while not self.full and size_bytes < _MOST_BYTES_A_TURN and (chunk := self.source.take()) is not None:
            size_bytes += len(chunk) + 1
            chunks.append(chunk)
            self.take([chunk], now_s)
        self.take([], now_s)
        return chunks

    def take(self, chunks: list[bytes], now_s: float) -> None:
        """An empty chunk is where the connection broke."""
        for chunk in chunks:
            for message in self._output.feed(chunk, last=not chunk):
                self._sort(message, now_s)
        for message in self._output.date():  # another station may have brought the date
            self._sort(message, now_s)

    def _sort(self, message: Dated, now_s: float) -> None:
        time_s = message.time_s
        if self.latest_s is None or abs(time_s - self.latest_s) <= _JUMP_S:
            if self._doubt:
                self._doubt -= 1
                del self._doubtful[: -self._doubt or None]
            self._keep(message, now_s)
            return
        recent = self._doubtful[-MOST_EPOCH_MESSAGES:]
        self._doubtful = [*(held for held in recent if abs(held.time_s - time_s) <= _JUMP_S), message]
        self._doubt = len(self._doubtful)
        if self._doubtful[0].time_s != time_s:
            if time_s < self.latest_s:
                self.forget_time()
            self.latest_s = None
            for held in self._doubtful:
                self._keep(held, now_s)
            self._doubtful, self._doubt = [], 0

    def _keep(self, message: Dated, now_s: float) -> None:
        time_s = nominal_s(message.time_s)
        if self.latest_s is None or time_s > self.latest_s:
            # The flag that ends an epoch is unreliable in filtered streams, so messages are counted instead.
            if self._messages:
                self._earlier_messages.append(self._messages)
            self.latest_s, self.heard_s, self._messages = time_s, now_s, 0
        self._messages += time_s == self.latest_s
        if time_s > self._taken_s:
            if (step_s := step_of(time_s)) not in self.windows:
                self.windows[step_s] = Window()
            self.windows[step_s].add(message)

    def drop_before(self, step_s: int) -> None:
        for old_s in [old_s for old_s in self.windows if old_s < step_s - LATEST_USE_S]:
            del self.windows[old_s]

    def slant_tec(self, step_s: int) -> SlantTec | None:
        """The rows since the last call. A window that is still filling waits for the next step."""
        self.drop_before(step_s)
        self.observations = None
        if self.latest_s is None:
            return None
        until_s = step_s if self.source.ended else min(step_s, self.latest_s)
        due = sorted(due_s for due_s in self.windows if due_s <= until_s)
        if not due:
            return None
        self._taken_s = due[-1]
        messages = [message for due_s in due for message in self.windows.pop(due_s).messages]
        observations = self._output.decode(messages, self._ephemerides.channels)
        if observations is None:
            self._problem = "its messages hold no measurement"
            return None
        orbits = self._ephemerides.orbits
        self.observations = self._placed(observations, orbits, step_s)
        if self.observations is None:
            return None
        self._tracker.biases = self._ephemerides.files.biases
        rows = self._tracker.update(self.observations, orbits)
        if len(rows.sat) or rows.set_aside:  # the estimator reports a station that the screening refuses
            self.used_s, self._problem = step_s, ""
            return rows
        self._problem = _why_no_rows(observations, orbits, _NO_EPHEMERIDES)
        return None

    def _placed(self, observations: Observations, orbits: Orbits, step_s: int) -> Observations | None:
        """With the position in the TOML file, else that in the stream, else a fix from the code."""
        stated_m = (
            observations.position_ecef_m if self.plan.position_ecef_m is None else self.plan.position_ecef_m
        )
        place_m = self._fix_m(observations, orbits, step_s) if stated_m is None else stated_m
        if place_m is None:
            advice = "turn on ephemerides and message 1005 or 1006, or set position_ecef_m"
            self._problem = _why_no_rows(observations, orbits, f"no position yet: {advice}")
            return None
        if (
            self._place_m is not None
            and (moved_m := float(np.linalg.norm(place_m - self._place_m))) > MOVED_M
        ):
            notes.warning(f"station {self.name} has moved by {moved_m:,.0f} m; starting its arcs again")
            self._start_arcs()
        self._place_m = place_m
        antenna_enu_m = (0.0, 0.0, self.plan.antenna_height_m)
        return replace(
            observations,
            position_ecef_m=place_m,
            antenna_enu_m=antenna_enu_m,
            calibration=self._calibration(),
            placed_by_code=stated_m is None,
        )

    def _calibration(self) -> Calibration | None:
        name, antennas = self.plan.antenna or self._output.antenna, self._ephemerides.files.antennas
        if antennas and (self._antenna[0] != name or self._antenna[1] is not antennas):
            self._antenna = name, antennas, noted_calibration(self.name, name, antennas)
        return self._antenna[2] if antennas else None

    def _fix_m(self, observations: Observations, orbits: Orbits, step_s: int) -> Floats | None:
        """The first sound fix serves, until the screening doubts it and a new one lies elsewhere."""
        from ionocast.inputs.coordinates import code_position_m

        self._first_step_s = self._first_step_s or step_s
        awaited = self._output.sends_rtcm and abs(step_s - self._first_step_s) < _POSITION_WAIT_S
        if awaited or (self._place_m is not None and not self._tracker.set_aside):
            return self._place_m
        fix_m = code_position_m(observations, orbits)
        if fix_m is None or (self._place_m is not None and np.linalg.norm(fix_m - self._place_m) <= MOVED_M):
            return self._place_m
        notes.warning(
            f"station {self.name} states no position, so a fix from its own ranges serves, and its users' "
            "positions may be a metre or two off; set position_ecef_m to surveyed coordinates"
        )
        return fix_m


def _why_no_rows(observations: Observations, orbits: Orbits, otherwise: str) -> str:
    paired = np.isfinite(combine(observations, row_channels(observations, orbits)).phase_tecu)
    return otherwise if paired.any() else "no satellite has phase on two frequencies"
