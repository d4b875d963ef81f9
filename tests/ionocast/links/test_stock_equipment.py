"""Casters that read RTCM, ports that other programs want, and disks that are full."""

import io
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ionocast
from formats.errors import IonocastError
from formats.files.detect import Kind, detect
from formats.message import scan
from formats.message.wrapping import KEEP_ALIVE, wrapped
from ionocast.links import locks
from ionocast.links.endpoints import open_port, parse_endpoint
from tests.links import Port
from tests.messages import T0, regional, stream_of
from tests.support import need_module

STREAM = stream_of(*((T0 + 30 * step, regional(tecu=step)) for step in range(1, 40)))
linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's /proc and /dev/full")


@pytest.fixture
def stream(tmp_path):
    (tmp_path / "stream").write_bytes(STREAM)
    return tmp_path / "stream"


@pytest.mark.parametrize(("ending", "number"), [("#rtcm3", "4001"), ("#RTCM3:4003", "4003")])
def test_wrapped_frames_are_whole_rtcm_messages_and_only_where_asked(stream, tmp_path, ending, number):
    to = [f"file:{tmp_path}/wrapped{ending}", f"file:{tmp_path}/bare"]
    ionocast.broadcast(stream, to=to, speed=math.inf)
    content = (tmp_path / "wrapped").read_bytes()
    messages = list(need_module("pyrtcm").RTCMReader(io.BytesIO(content)))
    assert b"".join(raw for raw, _ in messages) == content  # no byte is left for a caster to wait on
    assert [message.identity for _, message in messages] == [number] * 39
    assert (tmp_path / "bare").read_bytes() == STREAM


def test_wrapped_frames_are_read_as_bare_ones(stream, tmp_path, caplog):
    content = b"".join(20 * KEEP_ALIVE + wrapped(found.content) for found in scan(STREAM))
    (path := tmp_path / "wrapped").write_bytes(content)
    assert detect(content) == Kind.STREAM
    assert [frame["time"] for frame in ionocast.decode(path)] == [f["time"] for f in ionocast.decode(stream)]
    assert not caplog.text
    assert list(ionocast.receive(path)) == list(ionocast.receive(stream))
    ionocast.broadcast(path, to=f"file:{tmp_path}/again", speed=math.inf)
    assert (tmp_path / "again").read_bytes() == STREAM
    list(ionocast.decode(b"\xd3noise" + content))
    assert f"6 of {len(content) + 6} bytes are in no frame" in caplog.text


@pytest.mark.parametrize(
    ("to", "cause"),
    [("-#rtcm3:1077", "4001 to 4095"), ("-#rtcm2", "end the address"), ("COM3#rtcm3", "is for casters")],
)
def test_a_wrapping_that_would_do_harm_is_refused(stream, to, cause):
    with pytest.raises(IonocastError, match=cause):
        ionocast.check_broadcast(stream, to=to)


@linux
def test_a_port_is_locked_and_one_that_is_held_is_refused(tmp_path, monkeypatch):
    import fcntl
    import termios

    monkeypatch.setattr(locks, "is_pseudo_terminal", lambda _: False)
    with Port(tmp_path / "port") as port:
        endpoint = parse_endpoint(str(port.path), reading=True)
        with open_port(endpoint):
            assert any(fcntl.ioctl(port.slave, locks._TIOCGEXCL, bytes(4)))
        with pytest.raises(OSError, match=r"another program has the port$"):  # the test's end keeps the lock
            open_port(endpoint)
        fcntl.ioctl(port.slave, termios.TIOCNXCL)

        other = subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=port.slave)
        with other, pytest.raises(OSError, match=f"has the port .*, process {other.pid}"):
            open_port(endpoint)
        open_port(endpoint).close()


@linux
def test_a_full_disk_fails_a_broadcast_by_name_after_the_other_outputs_have_had_all(stream, tmp_path):
    (tmp_path / "night.bin").symlink_to("/dev/full")
    with pytest.raises(IonocastError, match=r"night\.bin is incomplete: No space left"):
        ionocast.broadcast(stream, to=[f"file:{tmp_path}/night.bin", f"file:{tmp_path}/air"], speed=math.inf)
    assert (tmp_path / "air").read_bytes() == STREAM


@linux
def test_so_does_a_full_standard_output(stream, tmp_path, monkeypatch):
    with Path("/dev/full").open("w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        with pytest.raises(IonocastError, match=f"standard output is incomplete: {os.strerror(28)}"):
            ionocast.broadcast(stream, to=["-", f"file:{tmp_path}/air"], speed=math.inf)
    assert (tmp_path / "air").read_bytes() == STREAM
