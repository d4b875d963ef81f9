"""Unchanged RTKLIB as the RTK rover of a u-blox recording, on a real or a virtual base."""

import numpy as np

import ionocast
from formats.files.unpacking import read_bytes
from formats.message import scan
from formats.rinex.writing import navigation_file
from generator.geometry import offset_ecef_m
from tests import rtklib
from tests.rovers import SETTLING_S

SLOW_RTK = {
    "mode": "kinematic", "pos1_elmask": 15, "pos2_armode": "fix-and-hold", "pos2_maxage": 35,
    "stats_eratio1": 300,
}  # fmt: skip


class StockRover:
    """The virtual base stands about 100 m from the mark, as it would at a rover's first rough fix."""

    def __init__(self, recording, folder):
        self.recording, self.folder = recording, folder
        self.at_m = np.round(recording.truth_m + np.array([30, -80, -40]))
        self.log = self._unpacked(recording.path)
        if self.log.suffix == ".ubx":
            self.log = rtklib.converted(self.log, recording.scored_from_s)
        self.systems = "GE" if ".ubx" in recording.path.name else "G"
        network = ionocast.gather(recording.stations)
        self.navigation = folder / "nav.rnx"
        self.navigation.write_bytes(navigation_file(network.navigation, []))
        seen = {name: network.observations(name, kinds="C") for name in network.stations}
        places_m = {name: offset_ecef_m(own.position_ecef_m, own.antenna_enu_m) for name, own in seen.items()}
        nearest = min(places_m, key=lambda name: np.linalg.norm(places_m[name] - recording.truth_m))
        self.station_m = places_m[nearest]
        self.station = self._unpacked(next(recording.stations.glob(f"{nearest.lower()}*o.gz")))

    def _unpacked(self, path):
        (unpacked := self.folder / path.stem).write_bytes(read_bytes(path))
        return unpacked

    def on_station(self):
        return self.errors(self.station, self.station_m)

    def on_stream(self, stream, format="base", **options):
        """Only the recording's span of the stream is exported, with the half hour before it."""
        first_s, last_s = self.recording.scored_from_s - SETTLING_S - 1800, self.recording.scored_to_s
        stream = b"".join(found.content for found in scan(stream) if first_s <= found.time_s <= last_s)
        base = self.folder / f"virtual.{format}"
        ionocast.export(stream, base, format=format, at=self.at_m, navigation=self.navigation, **options)
        return self.errors(rtklib.converted(base, first_s) if format == "rtcm3" else base, self.at_m)

    def errors(self, base, base_m):
        """Each scored epoch's 3-D error, and whether RTKLIB calls it fixed."""
        self.rows = rows = rtklib.differential_fixes(
            self.log, base, self.navigation, base_m, systems=self.systems, **SLOW_RTK
        )
        rows = rows[self.recording.scored(rows[:, 0])]
        return np.linalg.norm(rows[:, 1:4] - self.recording.truth_m, axis=1), rows[:, 5] == 1
