"""What `locate` does with a mark and with a new ephemeris, from files and a stream's bytes."""

from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.message import encode, scan
from formats.message.frames import RangeCorrections
from tests.recorded import Recorded, lengthened


class Drive:
    """Two stations make a stream. The user logs for five minutes before 10:00, and for two after it."""

    def __init__(self, folder):
        self.net = net = Recorded(
            folder, stations=3, hours=0.45, start="2024-03-20T09:35", interval_s=5, spread_km=60
        )
        self.change_s = net.day.start_s + 1500
        """Every ephemeris changes now."""
        self.user = net.user.rows(net.user.time_s >= self.change_s - 300)
        self.stream = self.generated()

    def generated(self, navigation=None):
        return ionocast.generate(self.net.files(self.net.stations, navigation), workers=1)

    def track(self, stream, user=None, navigation=None, **choices):
        return ionocast.locate(self.net.files([user or self.user], navigation), stream, **choices)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return Drive(tmp_path_factory.mktemp("drive"))


def with_rows(stream, rows_of):
    """``rows_of`` gives a range frame's new rows, from its stamp and its old ones."""
    frames = [found.frame for found in scan(stream)]
    for at, frame in enumerate(frames):
        if isinstance(frame.body, RangeCorrections):
            rows = tuple(rows_of(frame.time_s, frame.body.corrections))
            frames[at] = replace(frame, body=replace(frame.body, corrections=rows))
    return b"".join(map(encode, frames))


def marked(row):
    return replace(row, sigma_m=None, ephemeris=0, counts=(0,) * len(row.counts), leans=False)


@pytest.mark.parametrize("code_only", [False, True], ids=["carrier", "code"])
@pytest.mark.parametrize("status", ["ranges", "ionosphere"])
def test_a_marked_satellite_is_left_out_whether_or_not_the_others_have_ranges(drive, status, code_only):
    (sat,), user = drive.net.highest(1), drive.user

    def rows_of(_, rows):
        return [
            marked(row) if row.sat == sat else row for row in rows if status == "ranges" or row.sat == sat
        ]

    # The error is too small for the solver's own checks to find.
    stream, faulty = with_rows(drive.stream, rows_of), lengthened(user, 2.0 * (user.sat == sat))
    choices = {"code_only": code_only, "carrier": status == "ranges"}
    track = drive.track(stream, faulty, **choices)
    without = drive.track(stream, user.rows(user.sat != sat), **choices)
    assert set(track.status) == {status} and not track.used[:, sat].any()
    assert track.position_ecef_m == pytest.approx(without.position_ecef_m, abs=0.02)


def test_a_mark_holds_from_its_frame_until_the_next_correction(drive):
    (sat,) = drive.net.highest(1)
    stamps_s = [
        found.time_s
        for found in scan(drive.stream)
        if isinstance(body := found.frame.body, RangeCorrections) and sat in [r.sat for r in body.corrections]
    ]
    from_s, to_s = [stamp_s for stamp_s in stamps_s if stamp_s > drive.user.time_s[0]][:2]
    track = drive.track(
        with_rows(
            drive.stream,
            lambda at_s, rows: [marked(r) if (at_s, r.sat) == (from_s, sat) else r for r in rows],
        )
    )
    assert track.used[:, sat].tolist() == ((track.time_s <= from_s) | (track.time_s > to_s)).tolist()


@pytest.mark.parametrize(("status", "most_m"), [("klobuchar", 0.5), ("ionosphere", 0.5), ("ranges", 0.2)])
def test_the_carrier_takes_the_fix_across_a_change_of_ephemeris_without_a_step(drive, status, most_m):
    ahead_m = {sat: 2.0 * (-1) ** at for at, sat in enumerate(drive.net.highest(8))}
    navigation = drive.net.with_clocks_ahead(ahead_m, drive.change_s)
    stream = b"" if status == "klobuchar" else drive.generated(navigation)
    track = drive.track(stream, navigation=navigation, ranges=status == "ranges")
    track = track.rows(track.time_s > drive.change_s - 60)
    assert set(track.status) == {status}
    assert np.linalg.norm(np.diff(track.position_ecef_m, axis=0), axis=1).max() < most_m
