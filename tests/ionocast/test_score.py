"""`score`: one drive written in every format, and real tracks against a plain sum."""

import csv
import json
import math
import struct
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.files.unpacking import read_bytes
from formats.gnss.time import gps_seconds
from formats.nmea import Fix, gga, gst, rmc
from formats.nmea.sentences import sentence
from formats.raw.framing import Framer
from formats.tracks import read_fixes
from formats.tracks.ubx import HPPOSECEF, HPPOSLLH, POSECEF, POSLLH, PVT, ubx_fixes
from formats.ubx.framing import frame
from generator.geometry import offset_ecef_m, to_ecef_m, to_geodetic
from ionocast.locating.writing import Piece, as_csv, write_track
from tests.support import need_module, need_tool, refusal, run

# The drive crosses the end of a GPS week, and 18 s later midnight in UTC. It goes west of Greenwich.
START, LEAP_S, GEOID_M = datetime(2024, 3, 23, 23, 59, 40), 18, 47.3
SECONDS = np.arange(60.0)
MARK = -0.5, -0.002, 120.0
TRUE_M = offset_ecef_m(to_ecef_m(*MARK), SECONDS[:, None] * [10, 2, 0])
FIXES_M = offset_ecef_m(TRUE_M, [0.3, -0.4, 1.2])  # 0.5 m horizontally, and 1.3 m in all
ROWS = [
    (START + timedelta(seconds=second), xyz, tuple(map(float, to_geodetic(xyz))))
    for second, xyz in zip(SECONDS, FIXES_M, strict=True)
]


def utc(moment):
    return moment - timedelta(seconds=LEAP_S)


def table(places_m, rows=slice(None), shift_s=0, mark=""):
    times = [moment + timedelta(seconds=shift_s) for moment, _, _ in ROWS]
    lines = [
        f"{t.isoformat()}{mark},{x:.4f},{y:.4f},{z:.4f}\n"
        for t, (x, y, z) in zip(times, places_m, strict=True)
    ]
    return "time,x_m,y_m,z_m\n" + "".join(np.array(lines)[rows])


def nmea(dated=True, separation=True):
    lines = []
    for moment, _, (lat, lon, height) in ROWS:
        place = {"lat_deg": lat, "lon_deg": lon, "height_m": height, "geoid_m": GEOID_M}
        fix = Fix(time_s=gps_seconds(moment), sigma_enu_m=(0.1, 0.2, 0.2), **place)
        fields = gga(fix)[1:-5].decode().split(",")
        fields[6], fields[11] = "45"[moment < ROWS[15][0]], fields[11] * separation
        lines += [sentence(*fields), rmc(fix) * dated, gst(fix)]
    return b"".join(lines)


def gpx(geoid=True):
    points = [
        f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}"><ele>{height - GEOID_M:.3f}</ele>'
        f"<time>{(utc(moment) + timedelta(hours=2)).isoformat()}+02:00</time>"
        f"{f'<geoidheight>{GEOID_M}</geoidheight>' * geoid}</trkpt>"
        for moment, _, (lat, lon, height) in ROWS
    ]
    head = '<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/0" creator="phone">'
    return f"{head}<trk><trkseg>{''.join(points)}</trkseg></trk></gpx>"


def pos(scale="GPST", form="llh", weeks=False, sea=False):
    def sexagesimal(angle):
        size = abs(angle)
        return f"{'-' * (angle < 0)}{int(size)} {int(size * 60 % 60):02d} {size * 3600 % 60:.5f}"

    title = {
        "llh": "latitude(deg) longitude(deg)",
        "dms": "latitude(d'\") longitude(d'\")",
        "xyz": "x-ecef(m)",
    }
    lines = [
        f"% (lat/lon/height=WGS84/{'geodetic' if sea else 'ellipsoidal'})",
        f"%  {scale}   {title[form]}",
    ]
    for moment, (x, y, z), (lat, lon, height) in ROWS:
        moment += timedelta(seconds={"GPST": 0, "UTC": -LEAP_S, "JST": 9 * 3600 - LEAP_S}[scale])
        week, second = divmod(gps_seconds(moment), 604_800)
        time = f"{week:.0f} {second:.3f}" if weeks else f"{moment:%Y/%m/%d %H:%M:%S}.000"
        place = {
            "llh": f"{lat:.9f} {lon:.9f} {height - GEOID_M * sea:.4f}",
            "dms": f"{sexagesimal(lat)} {sexagesimal(lon)} {height:.4f}",
            "xyz": f"{x:.4f} {y:.4f} {z:.4f}",
        }
        lines.append(f"{time} {place[form]} 1 9 0.2 0.1 0.2 0 0 0 0.0 3.1")
    return "\r\n".join([*lines, ""])


def ubx(lost=0):
    """NAV-PVT, among text. The first ``lost`` epochs have no fix."""
    frames = []
    for row, (moment, _, (lat, lon, height)) in enumerate(ROWS):
        time = struct.pack(
            "<IH6B8x", round(gps_seconds(moment) % 604_800 * 1000), *utc(moment).timetuple()[:6], 7
        )
        place = round(lon * 1e7), round(lat * 1e7), round(height * 1e3), round((height - GEOID_M) * 1e3)
        state = (3, 0x81) if row >= lost else (0, 0)
        frames.append(frame(0x0107, time + struct.pack("<2B2x4i2I44x", *state, *place, 300, 400)))
    return sentence("GNTXT", "hello").join(frames)


@pytest.fixture
def write(tmp_path):
    def written(content, name="track"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return written


@pytest.fixture
def truth(write):
    return write(table(TRUE_M), "truth.csv")


FORMS = {
    "table": lambda: table(FIXES_M),
    "backwards": lambda: table(FIXES_M, slice(None, None, -1)),
    "nmea": nmea,
    "nmea with no date": lambda: nmea(dated=False),
    "nmea among binary": lambda: nmea().replace(b"\n", b"\n" + frame(0x0A09, bytes(range(60)))),
    "gpx": gpx,
    "pos": pos,
    "pos in utc": lambda: pos("UTC", "xyz"),
    "pos in utc weeks": lambda: pos("UTC", weeks=True),
    "pos in japan": lambda: pos("JST", "dms"),
    "pos with no header": lambda: pos(form="xyz", weeks=True).split("\n", 2)[2],
    "ubx": ubx,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_errors(write, truth, form):
    path = write(FORMS[form]())
    (track,) = ionocast.score(path, truth).tracks
    assert (track.epochs, track.remarks) == (60, ())
    assert (track.mean_east_m, track.mean_north_m, track.mean_up_m) == pytest.approx(
        (0.3, -0.4, 1.2), abs=0.004
    )
    assert (track.rms_3d_m, track.median_3d_m, track.p95_3d_m) == pytest.approx([1.3] * 3, abs=0.004)
    assert track.rms_horizontal_m == pytest.approx(0.5, abs=0.004)
    assert ionocast.score(truth, path).tracks[0].mean_up_m == pytest.approx(-1.2, abs=0.004)


@pytest.mark.parametrize(
    "content", [gpx(geoid=False), pos(sea=True), nmea(separation=False)], ids=list("gpn")
)
def test_heights_above_sea_level_need_the_geoid(write, truth, content):
    (track,) = ionocast.score(write(content), truth).tracks
    assert track.rms_3d_m is None and "`geoid_m`" in track.remarks[0]
    assert track.rms_horizontal_m == pytest.approx(0.5, abs=0.004)
    mended = ionocast.score([write(content), write(nmea(), "whole")], truth, geoid_m=GEOID_M)
    assert [track.rms_3d_m for track in mended.tracks] == pytest.approx([1.3, 1.3], abs=0.004)


def test_likely_mistakes_are_named(write, truth):
    assert "18 s later, so one of the two has UTC" in str(
        ionocast.score(write(table(FIXES_M, shift_s=-18)), truth)
    )
    standing = write(table(np.tile(TRUE_M[0], (60, 1))))
    assert "47 m above the truth" in str(ionocast.score(standing, (*MARK[:2], MARK[2] - GEOID_M)))
    assert "this receiver's" in str(ionocast.score(standing, "-0.51,0,120"))
    assert ionocast.score(standing, TRUE_M[0]).tracks[0].remarks == ()


def test_the_truth_is_interpolated_over_short_gaps_only(write):
    gappy = write(table(TRUE_M, np.r_[0:10, 11:30, 35:58]), "truth")
    (track,) = ionocast.score(write(table(FIXES_M)), gappy).tracks
    assert (track.epochs, track.epochs_without_truth) == (53, 7)
    assert track.max_3d_m == pytest.approx(1.3, abs=0.001)
    assert ionocast.score(write(table(FIXES_M)), gappy, max_gap_s=6).tracks[0].epochs == 58


def test_spans_and_claims(write, truth):
    (track,) = ionocast.score(write(nmea()), truth, warm_up_s=10, end=ROWS[29][0]).tracks
    assert (track.epochs, track.carrier_fixed, track.first_fixed_s, track.wrong_fixes) == (20, 0.75, 15, 15)
    assert track.within_three_sigma == 0  # it claims 0.3 m
    (track,) = ionocast.score(write(ubx(lost=5)), truth, start=ROWS[2][0].isoformat()).tracks
    assert (track.epochs, track.epochs_without_fix, track.within_three_sigma) == (55, 3, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table(FIXES_M, shift_s=7200), "no fix of track has a truth.*01:59"),
        (table(FIXES_M / 1000), "line 2: this is no place"),
        (table(FIXES_M).replace("time", "when"), "no column time"),
        ("time,x_m,y_m,z_m\n2024-03-24T00:00:00,,,\n", "no row with a fix"),
        ("time,lat,lon,height\n2024-03-24T00:00:00,1,,3\n", "line 2: a coordinate is missing"),
        (pos().replace(" 1 9 ", " x 9 ", 1), "line 3"),
        (pos().replace("latitude(deg)", "e-baseline(m)"), "out-solformat"),
        (gpx()[:-40], "is cut"),
        (gpx().replace("time>", "name>"), "point 1: it has no time"),
        (ubx(lost=60), "no fix of a module's own"),
        ("", "is empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_tracks_get_their_cause(write, truth, content, cause):
    with pytest.raises(IonocastError, match=cause):
        ionocast.score(write(content), truth)


def test_the_command_prints_json_and_writes_a_page(write, truth, tmp_path):
    tracks = write(nmea(), "<b>$x$.nmea"), write(table(TRUE_M), "_exact.csv")
    page = tmp_path / "page.html"
    printed = json.loads(run("score", *tracks, "--truth", truth, "--json", "--report", page).stdout)
    assert [track["name"] for track in printed["tracks"]] == ["<b>$x$.nmea", "_exact.csv"]
    assert [track["rms_3d_m"] for track in printed["tracks"]] == pytest.approx([1.3, 0], abs=0.004)
    text = page.read_text()
    assert "_exact.csv is 0.00 m from the truth" in text and "<b>" not in text and text.count("<img") == 6
    assert "would overwrite" in refusal("score", "--truth", truth, "--report", *tracks)


def test_in_a_notebook(write, truth, monkeypatch):
    scores = ionocast.score({"<mine>": write(nmea())}, truth)
    need_module("pandas")
    epochs = scores.tracks[0].to_dataframe()
    assert (epochs.time[0], epochs.time_utc[0]) == (START, utc(START))
    assert epochs.error_3d_m.mean() == pytest.approx(scores.to_dataframe().rms_3d_m[0], abs=0.001)
    assert "&lt;mine&gt;" in scores._repr_html_() and scores.tracks[0]._repr_html_().count("<tr>") == 12
    assert scores.plot()._repr_png_().startswith(b"\x89PNG")
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert len(scores.tracks[0].columns()["time"]) == 60
    with pytest.raises(IonocastError, match="pip install pandas"):
        scores.to_dataframe()


def test_a_real_module_says_the_same_in_each_of_its_messages(data):
    pyubx2 = need_module("pyubx2")
    path = data / "streams/ublox_l1only_rawx_sfrbx_20250425.ubx.gz"
    messages = Framer().feed(read_bytes(path)[-100_000:], last=True)
    last = pyubx2.UBXReader.parse(frame(0x0107, [m.payload for m in messages if m.kind == PVT][-2]))
    for kind in (PVT, POSLLH, POSECEF, HPPOSLLH, HPPOSECEF):
        fixes = ubx_fixes([message for message in messages if message.kind == kind])
        (row,) = np.flatnonzero(fixes.time_s == last.iTOW / 1000)
        place_m = fixes.place[row] if fixes.cartesian else to_ecef_m(*fixes.place[row])
        assert place_m == pytest.approx(to_ecef_m(last.lat, last.lon, last.height / 1000), abs=0.02)
        assert fixes.sigma_m[row] == pytest.approx(math.hypot(last.hAcc, last.vAcc) / 1000, rel=0.02)
    old = read_fixes(data / "streams/neo_m8t_rawx_20181025.ubx")
    assert old.count == 39 and abs(old.time_s[0] - gps_seconds(datetime(2018, 10, 25, 12))) < 86_400


def test_kamakura_agrees_with_a_plain_sum(data, tmp_path):
    folder = data / "kamakura-2021-265"
    rover, navigation = tmp_path / "rover.obs", tmp_path / "rover.nav"
    rover.write_bytes(read_bytes(folder / "rovers/SEPT265G.21O.gz"))
    navigation.write_bytes(read_bytes(folder / "stations/SEPT2650.21P.gz"))
    track = ionocast.locate([rover, navigation], output=tmp_path / "ours.csv")
    for name, flags in (("xyz.pos", ["-e"]), ("utc.pos", ["-t", "-u"]), ("dms.pos", ["-g", "-s", ","])):
        command = [need_tool("rnx2rtkp"), "-p", "0", "-sys", "G", *flags, "-o", tmp_path / name]
        subprocess.run([*command, rover, navigation], capture_output=True, check=True)

    def by_time(path):
        rows = csv.DictReader(path.read_text().splitlines())
        return {
            round(gps_seconds(datetime.fromisoformat(row["time"]))): [float(row[f"{a}_m"]) for a in "xyz"]
            for row in rows
            if row["x_m"]
        }

    true_m = by_time(folder / "truth.csv")
    cells = [line.split() for line in (tmp_path / "xyz.pos").read_text().splitlines() if line[0] != "%"]
    theirs = {round(int(c[0]) * 604_800 + float(c[1])): list(map(float, c[2:5])) for c in cells}
    ours = by_time(tmp_path / "ours.csv")
    tracks = [track, *(tmp_path / name for name in ("ours.csv", "xyz.pos", "utc.pos", "dms.pos"))]
    scores = ionocast.score(tracks, folder / "truth.csv", max_gap_s=1)
    for score, fixes_m in zip(scores.tracks, [ours] * 2 + [theirs] * 3, strict=True):
        errors_m = [math.dist(fixes_m[time_s], true_m[time_s]) for time_s in fixes_m.keys() & true_m.keys()]
        assert score.epochs == len(errors_m) > 300
        assert score.rms_3d_m == pytest.approx(
            math.sqrt(sum(e**2 for e in errors_m) / score.epochs), abs=0.001
        )
        assert score.median_3d_m == pytest.approx(np.median(errors_m), abs=0.001)


def test_a_track_in_a_notebook_has_the_columns_of_its_csv(tmp_path):
    track = replace(
        ionocast.Track.unfixed(gps_seconds(START) + SECONDS),
        position_ecef_m=FIXES_M,
        covariance_enu_m2=np.tile(np.eye(3), (60, 1, 1)),
        status_code=np.full(60, 4),
    )
    need_module("pandas")
    frame, written = track.to_dataframe(), list(csv.DictReader(as_csv(track).splitlines()))
    assert [name for name in frame if name != "time_utc"] == list(written[0])
    assert frame.time[59] == track.time[59] == datetime.fromisoformat(written[59]["time"])
    assert frame.lon_deg[59] == pytest.approx(float(written[59]["lon_deg"]), abs=1e-8)
    assert "<td>ranges</td>" in track._repr_html_()
    for name in ("csv", "gpx", "nmea", "pos"):
        write_track([Piece(track)], tmp_path / name, name)
        assert ionocast.score(tmp_path / name, track).tracks[0].max_3d_m < 0.003, name
    assert len(track.plot(tmp_path / "track.svg").axes) == 3 and (tmp_path / "track.svg").exists()
