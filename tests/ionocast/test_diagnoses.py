"""Inputs that cannot be used are called what they are, and a stopped command leaves nothing behind."""

import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone

import pytest

import ionocast
from formats.gnss.time import gps_seconds
from formats.nmea.sentences import sentence
from formats.rtcm.bits import pack
from formats.rtcm.framing import frame
from formats.rtcm.writing import encode_position
from formats.ubx import framing as ubx
from ionocast.receiving.rays import rays_of
from tests.formats.test_rtcm import PLACE_M

GGA = sentence(
    *[
        "GNGGA",
        "090000.00",
        "4953.56",
        "N",
        "00813.33",
        "E",
        "1",
        "12",
        "0.6",
        "70.1",
        "M",
        "47.5",
        "M",
        "",
        "",
    ]
)
ANDROID = (
    b"# \n# Version: v3.0.6.4 Platform: 14\n# \n# Raw,utcTimeMillis,TimeNanos,LeapSecond\n"
    + 9 * b"Raw,1,2,18\n"
)
STATUS = b'{"time": "2024-03-20T09:00:00", "written_utc": "2024-03-20T08:59:42Z", "frames": 3, "bytes": 90}\n'


@pytest.mark.parametrize(
    ("content", "kind", "told"),
    [
        (9 * GGA, "nmea", "is NMEA, with no raw measurements; turn on RXM-RAWX"),
        (ubx.frame(ubx.SFRBX, bytes(48)), "ubx", "no raw measurements: turn on RXM-RAWX"),
        (9 * GGA + ubx.frame(ubx.MEASX, bytes(44)), "ubx", "an M10 cannot"),
        (frame(pack([(1073, 12), (0, 180)])), "rtcm", "MSM3, which .* send MSM4 to MSM7"),
        (frame(encode_position(PLACE_M)), "rtcm", "no MSM4-7"),
        (ANDROID, "android", "GnssLogger; turn on the app's RINEX log"),
        (3 * STATUS, "service-log", "status file"),
        (
            3 * b"2024-03-20T08:59:42Z INFO 3 stations, 12 frames, 1, 2\n",
            "service-log",
            "a log or status file",
        ),
    ],
)
def test_what_holds_no_measurements_is_named(tmp_path, content, kind, told):
    (path := tmp_path / "log.ubx").write_bytes(content)
    facts = ionocast.describe(path)
    assert facts["kind"] == kind and facts["advice"]
    with pytest.raises(ionocast.IonocastError, match=told):
        ionocast.locate(path)


@pytest.mark.parametrize(
    ("time", "ahead_s"),
    [
        ("2023-11-05T13:00:00", 0),
        ("2023-11-05T13:00:00Z", 18),
        (["2023-11-05T08:00:00-05:00"], 18),
        (datetime(2023, 11, 5, 13, tzinfo=UTC), 18),
        (datetime(2023, 11, 5, 14, tzinfo=timezone(timedelta(hours=1))), 18),
        (datetime(2023, 11, 5, 13), 0),
    ],
)
def test_a_time_with_a_zone_is_converted_from_utc(time, ahead_s):
    rays, _ = rays_of(time, "G05", (50.0, 8.0, 100.0, 0.0, 45.0))
    assert rays.time_s.tolist() == [gps_seconds(datetime(2023, 11, 5, 13)) + ahead_s]


@pytest.mark.parametrize("live", [False, True])
def test_sigterm_leaves_no_partial_file(tmp_path, live):
    program = f"""
import signal
from formats.files.atomic import atomic_file
from ionocast.cli import main, running

def command(prog_name):
    if {live}:
        running.stop_on_signals()
        signal.raise_signal(signal.SIGTERM)
    with atomic_file({str(tmp_path / "out")!r}):
        signal.raise_signal(signal.SIGTERM)

main.app = command
main.main()
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == -signal.SIGTERM
    assert not list(tmp_path.iterdir())
