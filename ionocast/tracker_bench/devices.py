"""Taking a device through a script. Each way gives what it wrote during each step."""

import queue
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO

import serial

from ionocast.kit.devices import DeviceError
from ionocast.links.endpoints import Endpoint, open_port
from ionocast.links.retrying import cause_of
from ionocast.tracker_bench.scripts import Script

_BOOT_S = 2.0  # many boards reset when their port is opened
_EPOCH_S = 1.0
_MOST_SILENT_STEPS = 90
_LONGEST_LINE_BYTES = 4096


def _piece(letter: bytes, content: bytes) -> bytes:
    return letter + len(content).to_bytes(2) + content


def drive_program(command: Sequence[str], script: Script, timeout_s: float) -> Iterator[bytes]:
    """A fresh process, fed in step through its standard input as firmware_sim/tracker/README.md describes."""
    try:
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    except OSError as error:
        raise DeviceError(f"it cannot be run: {cause_of(error)}") from error
    assert child.stdin and child.stdout
    pieces = [
        _piece(b"C", round(1000 * since_s).to_bytes(4)) + _piece(b"R", step.radio) + _piece(b"M", step.module)
        for since_s, step in zip(script.time_s - script.time_s[0], script.steps, strict=True)
    ]
    lines: queue.Queue[bytes] = queue.Queue(maxsize=1024)
    # Pipes have no timeout on Windows, so threads write and read.
    threading.Thread(target=_write, args=(child.stdin, b"".join(pieces)), daemon=True).start()
    reader = threading.Thread(target=_read, args=(child.stdout, lines), daemon=True)
    reader.start()
    try:
        for _ in pieces:
            yield _answer(child, lines, timeout_s)
    finally:
        with suppress(subprocess.TimeoutExpired):
            child.wait(0.2)  # time for it to write its coverage or its leaks
        child.kill()
        child.wait()
        with suppress(queue.Empty):
            while reader.is_alive() and lines.get(timeout=0.2):
                pass


def _write(pipe: IO[bytes], content: bytes) -> None:
    with suppress(OSError), pipe:  # reading will tell how it ended
        pipe.write(content)


def _read(pipe: IO[bytes], lines: queue.Queue[bytes]) -> None:
    with pipe:
        while line := pipe.readline(_LONGEST_LINE_BYTES):
            lines.put(line)
    lines.put(b"")


def _answer(child: subprocess.Popen[bytes], lines: queue.Queue[bytes], timeout_s: float) -> bytes:
    answer, deadline_s = bytearray(), time.monotonic() + timeout_s
    with suppress(queue.Empty, subprocess.TimeoutExpired):
        while (left_s := deadline_s - time.monotonic()) > 0:
            if not (line := lines.get(timeout=left_s)):
                code = child.wait(timeout_s)
                raise DeviceError(f"it ended {f'on signal {-code}' if code < 0 else f'with status {code}'}")
            if not line.strip(b"\r\n"):
                return bytes(answer)
            answer += line
    raise DeviceError(f"it wrote no empty line within {timeout_s:g} s of the module's bytes")


def drive_board(
    module: Endpoint, radio: Endpoint, nmea: Endpoint | None, script: Script, timeout_s: float
) -> Iterator[bytes]:
    """Each epoch follows as soon as the last one's GGA has come, or after a second if none is coming."""
    with ExitStack() as stack:
        try:
            to_module, to_radio = (stack.enter_context(open_port(each)) for each in (module, radio))
            answers = stack.enter_context(open_port(nmea)) if nmea else to_module
        except (OSError, ValueError) as error:
            raise DeviceError(f"a port cannot be opened: {cause_of(error).partition('; ')[0]}") from error
        time.sleep(_BOOT_S)
        try:
            answers.reset_input_buffer()
            silent_steps = 1
            for step in script.steps:
                to_radio.write(step.radio)
                to_radio.flush()
                to_module.write(step.module)
                answer = _until_gga(answers, min(timeout_s, _EPOCH_S) if silent_steps else timeout_s)
                silent_steps = 0 if b"GGA," in answer else silent_steps + 1
                if silent_steps > _MOST_SILENT_STEPS:
                    raise DeviceError(f"it wrote no GGA for {_MOST_SILENT_STEPS} epochs")
                yield answer
        except OSError as error:
            raise DeviceError(f"a port failed: {cause_of(error)}") from error


def _until_gga(port: serial.Serial, wait_s: float) -> bytes:
    answer, deadline_s = b"", time.monotonic() + wait_s
    while b"\n" not in answer.partition(b"GGA,")[2] and time.monotonic() < deadline_s:
        answer += port.read(port.in_waiting or 1)
    return answer
