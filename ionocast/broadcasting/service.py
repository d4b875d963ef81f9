"""Broadcasting: from stations or from a stream, to the outputs."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from formats.config import as_key
from formats.errors import IonocastError, argument, notes, spelled
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike
from formats.gnss.time import iso_time
from formats.message import Found
from generator.engine import STEP_S
from ionocast.broadcasting.files import WatchedFiles
from ionocast.broadcasting.jobs import Job, Request
from ionocast.broadcasting.monitors import Audience
from ionocast.broadcasting.network import Network
from ionocast.broadcasting.plan import LinkChoice, NetworkPlan
from ionocast.broadcasting.recorder import Recorder
from ionocast.broadcasting.status import BroadcastStatus, StatusLog, json_line
from ionocast.links.endpoints import POLL_S
from ionocast.links.health import StatusFile
from ionocast.links.outputs import Output

_IDLE_S = 0.05


@writes()
def check_broadcast(
    source: PathLike,
    *,
    to: str | Sequence[str] = (),
    link: LinkChoice = None,
    state: PathLike | None = None,
    key: bytes | None = None,
) -> str:
    """Check what ``broadcast`` would be given, opening no port or connection, and state its air time."""
    job = Request(source=Path(source), to=to, link=link, state=state, key=key).job()
    lines = [f"to {output.text}" for output in job.outputs]
    if isinstance(plan := job.content, NetworkPlan):
        WatchedFiles(plan.files)
        lines = [
            *(
                f"{'monitor' if each.monitor else 'station'} {each.name}: {each.endpoint.text}"
                for each in plan.stations
            ),
            *lines,
            f"the state is kept in {plan.state}" if plan.state else "no state is kept",
            *([f"all is recorded in {job.record.folder}"] if job.record else []),
            f"frames are {'signed' if plan.settings.key else 'not signed'}",
        ]
    return "\n".join([*lines, job.air_time])


@writes()
def broadcast(
    source: PathLike,
    *,
    to: str | Sequence[str] = (),
    link: LinkChoice = None,
    dtr: bool = False,
    speed: float = 1.0,
    state: PathLike | None = None,
    key: bytes | None = None,
    stop: threading.Event | None = None,
    on_status: Callable[[BroadcastStatus], object] | None = None,
    status_file: PathLike | None = None,
    keep_alive_s: float | None = None,
    reload: threading.Event | None = None,
    record: PathLike | None = None,
    record_by: str | None = None,
    record_limit_mb: float | None = None,
) -> BroadcastStatus:
    """Send corrections until ``stop`` is set or a recording ends, and return the last status.

    ``source`` is a TOML file that lists RTCM or UBX stations, or a stream to replay. ``to``, ``state``,
    ``key``, ``status_file`` and ``keep_alive_s`` replace what the TOML file says. ``link`` is a ``Link``,
    the name of one, or values for the ``[link]`` table. ``speed`` is a multiple of real time, or infinity.
    ``on_status`` is called about once a second. Setting ``reload`` saves the state and reads the TOML file
    again. The stations' bytes, the frames and the status are kept in the folder ``record``, by ``hour`` or
    ``day``, within ``record_limit_mb``. With such a folder as ``source``, its frames are generated again.
    """
    request = Request(
        source=Path(source), to=to, link=link, dtr=dtr, state=state, key=key, status_file=status_file,
        keep_alive_s=keep_alive_s, record=record, record_by=record_by, record_limit_mb=record_limit_mb,
    )  # fmt: skip
    return Service(request, speed, stop, reload).run(on_status)


class Service:
    """Making one checks the request; nothing is opened before ``run``."""

    def __init__(
        self, request: Request, speed: float, stop: threading.Event | None, reload: threading.Event | None
    ) -> None:
        if not speed > 0:
            raise IonocastError(
                f"{argument('speed', speed)} is out of range; give 1 for real time, more, or inf"
            )
        self.job = _with_outputs(request.job())
        self._request, self._speed = request, speed
        self._stop, self._reload = stop or threading.Event(), reload or threading.Event()
        self._on_status: Callable[[BroadcastStatus], object] | None = None
        self._outputs: list[Output] = []
        self._losses: list[IonocastError | None] = []
        self._network: Network | None = None
        self._audience = Audience()
        self._warnings: dict[str, str] = {}
        self._time_s: int | None = None
        self._span_s = 0
        self._started = self._aired = False
        self._recorder: Recorder | None = None
        self._status_file, self._log = StatusFile(self.job.status_file), StatusLog()
        self._origin_s: float | None = None
        self._attended_s = self._stepped_s = -math.inf

    def run(self, on_status: Callable[[BroadcastStatus], object] | None) -> BroadcastStatus:
        self._on_status = on_status
        notes.info(self.job.air_time)
        with ExitStack() as stack:
            stack.callback(self._close)
            self._open_outputs()
            self._check_outputs()
            if isinstance(self.job.content, list):
                self._replay(self.job.content)
            else:
                with spelled(as_key):
                    self._generate(Network(self.job.content, stack, self._audience))
            for output in self._outputs:
                output.drain(self._stop)
        status = self._status()
        self._check_outputs()
        for loss in filter(None, [*self._losses, self._network.loss if self._network else None]):
            raise loss
        if not status.frames and not self._stop.is_set():
            raise IonocastError(f"nothing was sent: {status}")
        notes.info(f"stopped: {status}")
        return status

    def _close(self) -> None:
        for output in self._outputs:
            output.close()
            self._losses.append(output.loss)
        if self._outputs:
            self._write_status(self._status(), stopped=True)
        self._losses.append(self._recorder.loss if self._recorder else None)

    def _open_outputs(self) -> None:
        """Those that the job has already stay open, and keep their queues and their count of air time."""
        job = self.job
        for output in list(self._outputs):
            if output.endpoint not in job.outputs or output.link != job.link:
                output.close()
                self._losses.append(output.loss)
                self._outputs.remove(output)
        running = [output.endpoint for output in self._outputs]
        # On the air, an output that cannot be opened is tried again, and does not end the others.
        must_open = False if self._network else job.recorded or None
        for endpoint in job.outputs:
            if endpoint not in running:
                self._outputs.append(
                    Output(
                        endpoint,
                        job.link,
                        speed=self._speed,
                        must_open=must_open,
                        keep_alive_s=job.keep_alive_s,
                    )
                )
        for output in self._outputs:
            output.keep_alive_s = job.keep_alive_s

    def _replay(self, frames: list[Found]) -> None:
        for frame in frames:
            if not self._wait_for(frame.time_s):
                return
            self._send(frame.time_s, [frame.content])

    def _generate(self, network: Network) -> None:
        self._network = network
        self._record(network)
        self._attend()
        while not self._stop.is_set():
            if self._reload.is_set():
                self._reload.clear()
                self._read_again(network)
            step_s = network.due_s()
            if step_s is not None and (not self.job.recorded or self._wait_for(step_s)):
                self._send(step_s, network.step(step_s))
            if network.ended:
                break
            self._attend()
            if not network.busy:
                self._stop.wait(_IDLE_S)
        network.finish()

    def _record(self, network: Network) -> None:
        if self.job.record != (self._recorder and self._recorder.plan):
            self._losses.append(self._recorder.loss if self._recorder else None)
            network.recorder = self._recorder = Recorder(self.job.record) if self.job.record else None

    def _read_again(self, network: Network) -> None:
        network.save()
        try:
            job = _with_outputs(self._request.job())
            if isinstance(job.content, list):
                raise IonocastError(f"{self._request.source} has become a stream")
            network.adopt(job.content)
        except (IonocastError, OSError) as error:
            self._warn("reload", f"going on as before, since the new settings cannot be used: {error}")
            return
        self.job = job
        self._status_file.path = job.status_file
        self._open_outputs()
        self._record(network)
        self._warn("reload", "")
        notes.info(f"read {self._request.source} again: {len(job.content.stations)} stations; {job.air_time}")

    def _warn(self, topic: str, problem: str) -> None:
        """Each cause is logged once, and stays in the status until an empty one replaces it."""
        if problem and problem != self._warnings.get(topic):
            notes.warning(problem)
        self._warnings[topic] = problem

    def _wait_for(self, time_s: int) -> bool:
        """Until a recording's time has come; False on a stop."""
        if self._origin_s is None or time_s < (self._time_s or 0):
            self._origin_s = time.monotonic() - time_s / self._speed
        self._attend()
        while (wait_s := self._origin_s + time_s / self._speed - time.monotonic()) > 0:
            if self._stop.wait(min(wait_s, POLL_S)):
                break
            self._attend()
        return not self._stop.is_set()

    def _send(self, time_s: int, frames: list[bytes]) -> None:
        self._span_s += STEP_S if self._time_s is None else max(time_s - self._time_s, 0)
        self._time_s, self._stepped_s = time_s, time.monotonic()
        if frames and self._network and not self._started:
            self._started = True
            notes.info(f"the first corrections are ready, stamped {iso_time(time_s)}")
        self._audience.hear(time_s, frames)
        for frame in frames:
            for output in self._outputs:
                output.send(frame, self._stop)

    def _check_outputs(self) -> None:
        for output in self._outputs:
            if output.failure:
                raise output.failure

    def _attend(self) -> None:
        if (now_s := time.monotonic()) - self._attended_s < 1:
            return
        self._attended_s = now_s
        self._check_outputs()
        if self._network:
            self._network.report()
        status = self._status()
        self._write_status(status)
        if self._on_status:
            self._on_status(status)

    def _write_status(self, status: BroadcastStatus, *, stopped: bool = False) -> None:
        self._status_file.write(lambda: json_line(status, stopped=stopped), at_once=stopped)
        if self._recorder and (line := self._log.line(status, stopped=stopped)):
            self._recorder.said(line)

    def _status(self) -> BroadcastStatus:
        worst, span_s = min(self._outputs, key=lambda output: output.frames), self._span_s or 1
        # When the stations fall silent there is no step, but the corrections age all the same.
        now_s = self._time_s + 1 + time.monotonic() - self._stepped_s if self._time_s else 0
        corrections, ranged, marked = self._audience.holdings(now_s)
        self._aired = self._aired or any(output.frames for output in self._outputs)
        troubles = [
            *self._warnings.values(),
            self._status_file.problem,
            self._recorder.problem if self._recorder else "",
        ]
        status = BroadcastStatus(
            time_s=self._time_s,
            stations={},
            outputs={output.endpoint.text: output.problem for output in self._outputs},
            frames=worst.frames,
            dropped=worst.dropped,
            rate_bit_s=8 * worst.sent_bytes / span_s,
            air_time_percent=100 * worst.air_s / span_s,
            corrections=corrections if self._aired else "no_message",
            ranged=ranged,
            do_not_use=marked,
            warnings=list(filter(None, troubles)),
            air_time_s=worst.air_s,
        )
        return self._network.described(status) if self._network else status


def _with_outputs(job: Job) -> Job:
    if not job.outputs:
        raise IonocastError(
            f"say where the frames go, like {argument('to', '/dev/ttyUSB0')}, "
            f"or {argument('to', '-')} for standard output"
        )
    return job
