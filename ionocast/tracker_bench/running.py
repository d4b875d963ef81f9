"""Taking a whole device through the scenarios."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial

from formats.errors import IonocastError, argument, check_range
from formats.files.overwriting import will_read
from formats.files.unpacking import PathLike
from formats.message.keys import checked_key
from ionocast.kit.devices import DeviceError
from ionocast.kit.results import BenchReport, CaseResult, Outcome, printable
from ionocast.links.endpoints import Endpoint
from ionocast.tracker_bench.answers import answers_to
from ionocast.tracker_bench.devices import drive_board, drive_program
from ionocast.tracker_bench.diagnosis import diagnosis
from ionocast.tracker_bench.judging import breaches, figures
from ionocast.tracker_bench.scenarios import EVENT_S, SCENARIOS, Scenario
from ionocast.tracker_bench.scripts import Script, script_of

GROUP = "tracker"
Drive = Callable[[Script, float], Iterator[bytes]]


def bench_tracker(
    command: PathLike | Sequence[PathLike] | None = None,
    *,
    port: str | None = None,
    radio_port: str | None = None,
    nmea_port: str | None = None,
    baud: int = 115_200,
    radio_baud: int = 9600,
    key: bytes | None = None,
    protocol: str | None = None,
    cases: Sequence[str] = (),
    require: Sequence[str] = (),
    timeout_s: float = 10.0,
    on_case: Callable[[CaseResult], object] | None = None,
) -> BenchReport:
    """Give a whole tracker a simulated module's and a radio's bytes, and judge its NMEA against the truth.

    The device is a ``command`` that is fed in step (see docs/testing.md), or a board with the module's
    bytes on ``port`` and the radio's on ``radio_port``. It answers on ``nmea_port``, or else on ``port``.
    Streams are signed with the device's ``key``; without one, forged frames are not tried. ``protocol`` is
    ``ubx`` or ``rtcm``, for a device that reads only one. ``cases`` are patterns such as ``weeks-end*``.
    With ``carrier`` in ``require``, the device must fix integers near the base.
    """
    check_range("timeout_s", timeout_s, 0.001, 86_400)
    check_range("baud", baud, 50, 2e7)
    check_range("radio_baud", radio_baud, 50, 2e7)
    if protocol not in (None, "ubx", "rtcm"):
        raise IonocastError(f"{argument('protocol', protocol)} is not understood; choose ubx or rtcm")
    if unknown := set(_listed(require)) - {"carrier"}:
        raise IonocastError(f"{argument('require', min(unknown))} is not for a tracker; only carrier is")
    chosen, words = _choose(_listed(cases)), _listed(command or ())
    drive: Drive
    if words and not (port or radio_port or nmea_port):
        will_read(*words)
        drive, name = partial(drive_program, words), " ".join(words)
    elif port and radio_port and not words:
        # Many USB stacks send nothing without DTR, and a reset before each scenario is welcome.
        module, radio, nmea = (
            Endpoint(path, "serial", path, baud=speed, dtr=True)
            for path, speed in ((port, baud), (radio_port, radio_baud), (nmea_port or "", baud))
        )
        drive, name = partial(drive_board, module, radio, nmea if nmea_port else None), port
    else:
        raise IonocastError(
            f"name one device: a program to run, or {argument('port')} and {argument('radio_port')}"
        )
    results: list[CaseResult] = []
    for scenario in chosen:
        began_s = time.monotonic()
        if scenario.event == "forgery" and checked_key(key) is None:
            outcome: Outcome = "skipped"
            detail = "the bench was not given the device's key"
        elif protocol not in (None, scenario.protocol) and scenario.name.startswith(("weeks-end", "rtcm")):
            outcome, detail = "skipped", f"it is for {scenario.protocol}"
        else:
            script = script_of(scenario, checked_key(key), protocol or scenario.protocol)
            outcome, detail = _run(drive, scenario, script, timeout_s, "carrier" in _listed(require), name)
        results.append(
            CaseResult(
                group=GROUP,
                name=scenario.name,
                outcome=outcome,
                detail=printable(detail),
                duration_s=time.monotonic() - began_s,
            )
        )
        if on_case:
            on_case(results[-1])
    return BenchReport(device=name, features=(), cases=tuple(results))


def _listed(given: PathLike | Sequence[PathLike]) -> list[str]:
    return [os.fspath(one) for one in ([given] if isinstance(given, str | os.PathLike) else given)]


def _choose(patterns: list[str]) -> list[Scenario]:
    def matches(scenario: Scenario, pattern: str) -> bool:
        return fnmatchcase(scenario.name, pattern.removeprefix(f"{GROUP}/"))

    for pattern in patterns:
        if not any(matches(scenario, pattern) for scenario in SCENARIOS):
            names = ", ".join(scenario.name for scenario in SCENARIOS)
            raise IonocastError(f"no scenario matches {pattern!r}; choose from {names}")
    return [each for each in SCENARIOS if any(matches(each, pattern) for pattern in patterns or ["*"])]


def _run(
    drive: Drive, scenario: Scenario, script: Script, timeout_s: float, must_fix: bool, name: str
) -> tuple[Outcome, str]:
    written: list[bytes] = []
    try:
        for content in drive(script, timeout_s):
            written.append(content)
    except DeviceError as error:
        if not written:
            raise IonocastError(
                f"{name} does not start: {error}; a program must read pieces in step, as the kit's "
                "`tracker_example --in-step` does, and a board needs its ports"
            ) from error
        cause = scenario.advice if len(written) >= EVENT_S else "it crashes, hangs or is not wired up"
        return "failed", f"at epoch {len(written)} {error}\nprobably {cause}"
    answers = answers_to(script, written)
    if not (found := list(breaches(scenario, script, answers, must_fix=must_fix))):
        return "passed", figures(script, answers)
    cause = diagnosis(scenario, script, answers, found)
    return "failed", "\n".join([*(breach.text for breach in found), f"probably {cause}"])
