"""A device's NMEA, set beside a script's truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.errors import unheard
from formats.nmea import NmeaReader
from formats.tracks.nmea import nmea_fixes
from generator.geometry import local_axes, to_ecef_m, to_geodetic
from ionocast.tracker_bench.scripts import Script

_SAME_EPOCH_S = 0.02  # NMEA has hundredths, and a u-blox's tags are some milliseconds off the second
_MOST_LAG_S = 5.0


@dataclass(frozen=True)
class Answers:
    """The arrays have a row for each step of the script, with NaN or 0 where the device gave nothing."""

    place: Floats
    """Latitude, longitude and ellipsoidal height."""
    error_enu_m: Floats
    quality: Ints
    sigma_m: Floats
    """3-D, from GST."""
    mistimed_s: Floats
    """For each fix with no recent epoch's time: how far that is ahead of the module's."""
    written_bytes: int
    sentences: int
    damaged: int

    @property
    def error_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.error_enu_m, axis=1))

    @property
    def has_fix(self) -> Bools:
        return np.isfinite(self.place[:, 0])


def answers_to(script: Script, written: Sequence[bytes]) -> Answers:
    count, reader, mistimed_s = len(script.steps), NmeaReader(script.time_s[0]), []
    place, quality = np.full((count, 3), np.nan), np.zeros(count, np.int64)
    for now_s, content in zip(script.time_s, written, strict=False):
        for report in reader.feed(content):
            if report.place and report.time_s:
                step = np.abs(script.time_s - report.time_s).argmin()
                is_epoch = abs(script.time_s[step] - report.time_s) <= _SAME_EPOCH_S
                if is_epoch and 0 <= now_s - script.time_s[step] <= _MOST_LAG_S:
                    place[step], quality[step] = report.place, report.quality
                else:
                    mistimed_s.append(report.time_s - now_s)
    axes = local_axes(*to_geodetic(script.true_m[0])[:2])
    return Answers(
        place=place,
        error_enu_m=(to_ecef_m(*place.T) - script.true_m) @ axes.T,
        quality=quality,
        sigma_m=_sigmas_m(script.time_s, b"".join(written)),
        mistimed_s=np.array(mistimed_s),
        written_bytes=sum(len(content.strip()) for content in written),
        sentences=reader.sentences,
        damaged=reader.damaged,
    )


def _sigmas_m(time_s: Floats, content: bytes) -> Floats:
    with unheard():
        fixes = nmea_fixes(content, "the device").dated(float(time_s.mean()))
    stated_m = dict(zip(np.rint(fixes.time_s).tolist(), fixes.sigma_m.tolist(), strict=True))
    return np.array([stated_m.get(each, np.nan) for each in time_s.tolist()])
