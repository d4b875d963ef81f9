"""A track from GGA sentences, with the date of RMC or ZDA and the sigma of GST."""

import math
from dataclasses import replace

from formats.errors import notes
from formats.gnss.time import DAY_S
from formats.nmea.reading import NmeaReader, Report
from formats.tracks.fixes import NO_FIX, Fixes, Heights, Row

_CARRIER = {4: "fixed", 5: "float"}
_PIECE_BYTES = 4096
_NO_DATE_S = DAY_S  # before the first leap second, so that times stay in UTC


class _TrackReader(NmeaReader):
    def __init__(self, near_s: float) -> None:
        super().__init__(near_s)
        self.rows: list[Row] = []
        self.heights = Heights.ELLIPSOID
        self._clock = self._sigma_clock = ""
        self._sigma_m = math.nan

    def _take(self, fields: list[str]) -> Report | None:
        kind = fields[0][2:]
        if kind == "GST":  # some modules send it before its epoch's GGA, and some after
            self._sigma_m, self._sigma_clock = math.hypot(*map(float, fields[6:9])), fields[1]
            if self.rows and self._clock == fields[1]:
                self.rows[-1] = *self.rows[-1][:4], self._sigma_m, self.rows[-1][5]
        elif kind != "GSV" and (report := super()._take(fields)) and report.time_s is not None:
            self._clock = fields[1]
            if report.place is None:
                self.rows.append((report.time_s, *NO_FIX))
                return None
            if not fields[11]:
                self.heights = Heights.UNSTATED
            sigma_m = self._sigma_m if self._sigma_clock == fields[1] else math.nan
            self.rows.append((report.time_s, *report.place, sigma_m, _CARRIER.get(report.quality, "")))
        return None


def nmea_fixes(content: bytes, name: str) -> Fixes:
    first_s = _first_dated_fix_s(content)
    reader = _TrackReader(_NO_DATE_S if first_s is None else first_s)
    reader.feed(content)
    if reader.damaged:
        notes.warning(f"{name}: {reader.damaged:,} NMEA sentences with a wrong checksum are left out")
    fixes = Fixes.from_rows("NMEA", reader.rows)
    return replace(fixes, heights=reader.heights, period_s=DAY_S if first_s is None else None)


def _first_dated_fix_s(content: bytes) -> float | None:
    """It dates the fixes before it too."""
    if b"RMC," not in content and b"ZDA," not in content:
        return None
    reader = NmeaReader()
    for start in range(0, len(content), _PIECE_BYTES):
        for report in reader.feed(content[start : start + _PIECE_BYTES]):
            if report.place and report.time_s is not None:
                return report.time_s
    return None
