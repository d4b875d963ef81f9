import gzip
import subprocess
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from formats.gnss.satellites import GPS, system_of
from formats.gnss.time import gps_seconds
from formats.message.frames import Area
from formats.nmea import Fix, Place, Quality, gga, gsv, rmc
from formats.nmea.sentences import sentence
from tests.bridging import (
    BRIDGE,
    PLACE,
    build_c_bridge,
    deltas_of,
    first_fuzz_inputs,
    gpsdecode,
    python_bridge,
    script,
)
from tests.messages import ranges, regional, stream_of

HERE = Path(__file__).parent
SENDING, NO_TIME, NO_PLACE, NO_SKY, REFUSED = range(5)
SKY = {prn: (50.0 * prn % 360, 15.0 + 2 * prn) for prn in (1, 3, 9, 20, 31, 32)}


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    sources = BRIDGE / "example" / "main.c", HERE / "scripted_board.c"
    program = build_c_bridge(tmp_path_factory.mktemp("product") / "product", *sources)

    def run(stream, seconds):
        """What goes to the module, and each new status, refusal and number of satellites."""
        done = subprocess.run([program], input=script(stream, seconds), capture_output=True, check=True)
        return done.stdout, [tuple(map(int, line.split())) for line in done.stderr.splitlines()]

    return run


def compare(product, stream, seconds):
    """The messages that gpsd reads from the C bridge, which must be the Python bridge's to one step."""
    in_python = python_bridge(stream, b"".join(sentences for _, sentences in seconds))
    ours, theirs = gpsdecode(product(stream, seconds)[0]), gpsdecode(b"".join(e.content for e in in_python))
    assert [(m["type"], m["zcount"], m["seqnum"]) for m in ours] == [
        (m["type"], m["zcount"], m["seqnum"]) for m in theirs
    ]
    apart_m = [0.0]
    for one, other in zip(ours, theirs, strict=True):
        if one["type"] == 2:
            assert deltas_of(one) == deltas_of(other)
            continue
        for row, same in zip(one["satellites"], other["satellites"], strict=True):
            assert row | {"prc": 0} == same | {"prc": 0}
            apart_m.append(abs(row["prc"] - same["prc"]))
    assert max(apart_m) < 0.021
    # They part by a step where a value lies halfway between two. In a run of two messages, one such
    # satellite is already a sixth of all values, so it is allowed for beside the mean of 2 mm.
    assert np.mean(apart_m) < 0.002 or np.count_nonzero(apart_m) <= 2
    return ours


def still_seconds(start_s, place, sky=SKY, count=3):
    fixes = [Fix(time_s=start_s + after_s, **place._asdict()) for after_s in range(1, count + 1)]
    return [(fix.time_s, rmc(fix) + gga(fix) + gsv(sky)) for fix in fixes]


def flat_stream(start_s, place, sats=SKY, metres=1.0, tecu=10.0):
    area = Area.around(*place[:2], 400, 100)
    bodies = regional(start_s, tecu, area=area), ranges(dict.fromkeys(sats, metres), area=area, valid_s=1200)
    return stream_of(*((start_s, body) for body in bodies))


def test_it_agrees_with_python_for_a_user_who_drives_through_a_change_of_ephemeris(scene, product):
    noise = np.random.default_rng(0).bytes
    seconds = [
        (scene.start_s + t, noise(40) + scene.sentences(t, Place(52.1, 4.8 + t / 2500, 40 + t)))
        for t in range(1, 800, 4)
    ]
    messages = compare(product, scene.stream, seconds)
    assert sum(m["type"] == 1 for m in messages) == 194
    assert sum(m["type"] == 2 for m in messages) == 38
    assert any(row["prc"] == -655.36 for row in messages[-1]["satellites"])


@pytest.mark.parametrize(
    ("start", "place"),
    [
        ("2024-02-29T00:00:16", Place(-33.9, -70.6, 2600)),  # UTC passes midnight into a leap day
        ("2025-01-01T00:00:16", Place(31.5, 35.4, -400.6)),
        ("2068-08-31T12:00:00", Place(-17, 179.999, 0)),
        ("2023-10-01T00:00:16", Place(0.001, -0.001, 12_000)),
    ],
)
def test_it_agrees_on_other_dates_and_in_other_places(product, start, place):
    start_s = int(gps_seconds(datetime.fromisoformat(start)))
    assert len(compare(product, flat_stream(start_s, place), still_seconds(start_s, place))) == 2


def test_it_agrees_on_coarse_steps_and_on_more_satellites_than_a_message_holds(scene, product):
    sky = {prn: (10.0 * prn, 40.0) for prn in range(1, 33)}
    stream = flat_stream(scene.start_s, PLACE, sky, metres=500, tecu=800)
    rows = compare(product, stream, still_seconds(scene.start_s, PLACE, sky))[-1]["satellites"]
    assert len(rows) == 18
    assert rows[0]["prc"] < -656


def test_it_agrees_on_a_real_modules_output(product, data):
    """The log is UBX and NMEA mixed. It lacks RMC, so one is put before it."""
    content = gzip.decompress((data / "paris-2023-240/rovers/belleville.ubx.gz").read_bytes())[-300_000:]
    place, start_s = Place(48.87, 2.38, 140), int(gps_seconds(datetime(2023, 8, 28, 13, 10)))
    pieces = [rmc(Fix(time_s=start_s + 1, **place._asdict()))]
    pieces += [b"$GPGGA" + piece for piece in content.split(b"$GPGGA")[1:]]
    seconds = [(start_s + 1 + index, piece) for index, piece in enumerate(pieces)]
    assert len(compare(product, flat_stream(start_s, place, range(1, 33)), seconds)) > 200


@pytest.mark.parametrize("strength", ["", "00"])
def test_satellites_that_are_not_tracked_do_not_count(scene, product, strength):
    def sent(tracked):
        sky = gsv(dict(list(SKY.items())[:tracked])) + b"".join(
            sentence(*line[1:-3].replace(",99", f",{strength}").split(","))
            for line in gsv(dict(list(SKY.items())[tracked:]), 99).decode().split()
        )
        seconds = [(time_s, text + sky) for time_s, text in still_seconds(scene.start_s, PLACE, {})]
        return [
            len(each["satellites"]) for each in compare(product, flat_stream(scene.start_s, PLACE), seconds)
        ]

    assert (sent(5), sent(4)) == ([5, 5], [])


def test_it_stops_and_says_why(scene, product):
    lost = gga(Fix(time_s=scene.start_s + 62, quality=Quality.NO_FIX))
    said = {60: scene.sentences(60), 61: scene.sentences(61), 62: lost}
    said |= {
        63: scene.sentences(63, Place(45, 4.8, 40)),
        780: scene.sentences(780),
        781: scene.sentences(781),
    }
    content, shown = product(scene.stream, [(scene.start_s + t, text) for t, text in said.items()])
    high = sum(
        system_of(sat) == GPS and look[1] >= 9.5 for sat, look in scene.sky(scene.start_s + 60).items()
    )
    assert [status for status, _, _ in shown] == [
        NO_TIME,
        NO_SKY,
        SENDING,
        NO_PLACE,
        REFUSED,
        NO_SKY,
        REFUSED,
    ]
    assert (shown[2], shown[4], shown[6]) == ((SENDING, 0, high), (REFUSED, 4, 0), (REFUSED, 3, 0))
    assert len(gpsdecode(content)) == 1


@pytest.mark.parametrize(
    ("field", "text"),
    [
        (0, "PGGGA"),
        (1, "246000"),
        (2, "9100.0"),
        (2, "5260.0"),
        (3, ""),
        (4, "nan"),
        (6, "6"),
        (9, "1e9"),
        (9, ""),
    ],
)
def test_a_wrong_field_sends_nothing(scene, product, field, text):
    first, (time_s, _) = still_seconds(scene.start_s, PLACE, count=2)
    fields = gga(Fix(time_s=time_s, **PLACE._asdict()))[1:-5].decode().split(",")
    stream = flat_stream(scene.start_s, PLACE)
    assert product(stream, [first, (time_s, sentence(*fields))])[0]
    fields[field] = text
    assert not product(stream, [first, (time_s, sentence(*fields))])[0]


def test_a_short_run_of_the_fuzzer(tmp_path):
    program = build_c_bridge(tmp_path / "fuzz", HERE / "fuzz_target.c", "-fsanitize=fuzzer")
    (corpus := tmp_path / "corpus").mkdir()
    for index, content in enumerate(first_fuzz_inputs()):
        (corpus / str(index)).write_bytes(content)
    done = subprocess.run(
        [program, "-runs=500", "-seed=1", corpus], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
