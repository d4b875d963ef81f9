"""Taking a device through the cases."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path

from formats.errors import IonocastError, argument, notes
from formats.files.overwriting import will_read
from formats.files.unpacking import PathLike
from formats.vectors import FEATURES, HELPER_VERBS, Case, Exchange, read_cases, shipped_cases
from ionocast.kit.devices import ChildDevice, Device, DeviceError, SerialDevice
from ionocast.kit.judging import in_words, is_right, numbers_of
from ionocast.kit.reference import ReferenceDevice, stream_cases
from ionocast.kit.results import BenchReport, CaseResult, Outcome, printable
from ionocast.progress import progress
from ionocast.receiving.streams import StreamLike, read_stream

_FEATURE_OF_VERB = {
    "counters": "counters",
    "klobuchar": "klobuchar",
    "carrier": "carrier",
    "key": "auth",
    "phase": "phase",
    "range": "ranges",
    "epoch": "epoch",
    "carrier-phase": "carrier-phase",
    "place": "carrier-phase",
    "burst": "burst",
    **dict.fromkeys(HELPER_VERBS, "helpers"),
}


def bench(
    command: PathLike | Sequence[PathLike] | None = None,
    *,
    port: str | None = None,
    baud: int = 115200,
    reference: bool = False,
    cases: Sequence[str] = (),
    vectors: Sequence[PathLike] = (),
    stream: StreamLike | None = None,
    require: Sequence[str] = (),
    tolerance_tecu: float = 0.0,
    timeout_s: float = 10.0,
    on_case: Callable[[CaseResult], object] | None = None,
) -> BenchReport:
    """Drive a receiver through the conformance vectors and scenarios, by the protocol of docs/testing.md.

    The device is a ``command`` (a program, or a list of it and its arguments), a serial ``port``, or with
    ``reference`` the C library itself. ``cases`` are patterns such as ``scenarios/*``; ``vectors`` are files
    to use in place of the shipped ones; a ``stream`` adds a case that compares the device with the C library
    on those frames. Replies must match bit for bit unless there is a tolerance. A device that lacks a feature
    in ``require``, or never answers at all, raises IonocastError. ``on_case`` gets each result as it comes.
    """
    if bool(command) + (port is not None) + reference != 1:
        raise IonocastError(
            f"name one device: a program to run, a serial port with {argument('port')}, "
            f"or {argument('reference', True)}"
        )
    if not 0 <= tolerance_tecu < math.inf:
        raise IonocastError(f"the tolerance is {tolerance_tecu} TECU, but must be 0 or more")
    if not 0 < timeout_s <= 86400:
        raise IonocastError(f"the timeout is {timeout_s} s, but must be above 0 and at most a day")
    if baud <= 0:
        raise IonocastError(f"the baud rate is {baud}, but must be above 0")
    required = _listed(require)
    if unknown := sorted(set(required) - set(FEATURES)):
        raise IonocastError(f"there is no feature {unknown[0]!r}; choose from {', '.join(FEATURES)}")
    chosen = _choose(_listed(cases), _listed(vectors), stream)
    device: Device
    if command:
        will_read(*_listed(command))  # the program, and any script or image that it is given
        device = ChildDevice(_listed(command), timeout_s)
    else:
        device = ReferenceDevice() if port is None else SerialDevice(port, baud, timeout_s)
    with closing(device):
        features = _meet(device, required)
        results = []
        for result in run_cases(device, features, chosen, tolerance_tecu):
            results.append(result)
            if on_case:
                on_case(result)
    return BenchReport(device=device.name, features=features, cases=tuple(results))


def _listed(given: PathLike | Sequence[PathLike]) -> list[str]:
    return [os.fspath(one) for one in ([given] if isinstance(given, str | os.PathLike) else given)]


def _choose(patterns: list[str], files: list[str], stream: StreamLike | None) -> list[Case]:
    will_read(*files)
    try:
        cases = [case for file in files for case in read_cases(Path(file))] or shipped_cases()
    except OSError as error:
        raise IonocastError(f"cannot read the vectors {error.filename}: {error.strerror}") from error
    if stream is not None:
        name = Path(stream).name if isinstance(stream, str | os.PathLike) else "bytes"
        cases += stream_cases(name, read_stream(stream))

    def matches(case: Case, pattern: str) -> bool:
        return any(
            fnmatchcase(name, pattern) for name in (case.group, case.name, f"{case.group}/{case.name}")
        )

    for pattern in patterns:
        if not any(matches(case, pattern) for case in cases):
            raise IonocastError(f"no case matches {pattern!r}; `ionocast bench --reference` lists them")
    return [case for case in cases if any(matches(case, pattern) for pattern in patterns or ["*"])]


def _meet(device: Device, required: list[str]) -> tuple[str, ...]:
    try:
        features = device.greet()
    except DeviceError as error:
        advice = "the baud rate, and that " if isinstance(device, SerialDevice) else "that "
        raise IonocastError(
            printable(f"{device.name}: {error}; check {advice}it speaks the protocol of docs/testing.md")
        ) from error
    for feature in sorted(set(features) - set(FEATURES)):
        notes.warning(printable(f"the device names a feature {feature!r} that this bench does not know"))
    if absent := [feature for feature in required if feature not in features]:
        raise IonocastError(f"{device.name} does not have {', '.join(absent)}, which is required")
    return features


def run_cases(
    device: Device, features: Sequence[str], cases: Sequence[Case], tolerance_tecu: float = 0.0
) -> Iterator[CaseResult]:
    """A crash or a hang costs only its own case, unless the device does not come back."""
    gone = ""
    for case in cases:
        if any(feature in features for feature in case.lacks):
            continue
        outcome: Outcome
        started_s, replies = time.monotonic(), 0
        if absent := [feature for feature in case.needs if feature not in features]:
            outcome, detail = "skipped", f"the device does not have {', '.join(absent)}"
        elif gone := gone or _lost_touch(device):
            outcome, detail = "failed", f"not run, since the device is gone: {gone}"
        else:
            replies, detail = _run(device, features, case, tolerance_tecu)
            outcome = "failed" if detail else "passed"
        yield CaseResult(
            group=case.group,
            name=case.name,
            outcome=outcome,
            detail=printable(detail),
            replies=replies,
            duration_s=time.monotonic() - started_s,
        )


def _lost_touch(device: Device) -> str:
    try:
        device.greet()
    except DeviceError as error:
        return str(error)
    return ""


def _run(device: Device, features: Sequence[str], case: Case, tolerance_tecu: float) -> tuple[int, str]:
    """How many replies there were, and what was wrong."""
    steps = [step for step in case.steps if _FEATURE_OF_VERB.get(step.verb) in (None, *features)]
    wrong: list[str] = []
    with progress(f"{case.group}/{case.name}", len(steps)) as advance:
        for done, step in enumerate(steps):
            try:
                words = device.ask(step.command)
            except DeviceError as error:
                device.close()
                return done, "\n".join([str(error), _exchange(case, step, "nothing"), *wrong[:1]])
            reply = numbers_of(words)
            if reply is None:
                wrong.append(_exchange(case, step, "= " + " ".join(words)[:200]))
            elif (step.verb != "feed" or "events" in features) and not is_right(step, reply, tolerance_tecu):
                wrong.append(_exchange(case, step, in_words(step.verb, reply)))
            advance(1)
    return len(steps), f"{len(wrong)} of {len(steps)} replies wrong; the first:\n{wrong[0]}" if wrong else ""


def _exchange(case: Case, step: Exchange, got: str) -> str:
    place = f"{case.group}, line {step.line}: " if step.line else ""
    lines = [place + step.remark, f"sent      {step.command}", f"expected  {in_words(step.verb, step.reply)}"]
    return "\n".join(filter(None, [*lines, f"got       {got}"]))
