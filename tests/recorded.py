"""Simulated receivers as files, with known errors added, for tests through the public functions."""

from dataclasses import replace

import numpy as np

from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import LIGHT_M_S
from formats.rinex import writing
from ionocast.simulation.network import Simulation


class Recorded:
    """S001 is the user, and the other stations are the generator's."""

    def __init__(self, folder, **options):
        self.day = day = Simulation(**{"systems": "G", **options})
        (self.user, self.truth), *others = map(day.observe, day.names)
        self.stations = [observations for observations, _ in others]
        self._folder, self._written = folder, 0

    def files(self, receivers, navigation=None):
        """A new folder with these observations, and the day's ephemerides unless others are given."""
        self._written += 1
        folder = self._folder / str(self._written)
        folder.mkdir()
        (folder / "nav.rnx").write_bytes(writing.navigation_file(navigation or self.day.navigation, []))
        for each in receivers:
            signals = self.day.station(each.station).signals
            header = writing.observation_header(each, signals, self.day.interval_s, [])
            (folder / f"{each.station}.rnx").write_bytes(header + writing.observation_epochs(each, signals))
        return folder

    def highest(self, count):
        """The satellites that stand highest over the user, on average."""
        return np.argsort(-np.bincount(self.truth.sat, self.truth.elevation_deg))[:count].tolist()

    def with_clocks_ahead(self, ahead_m, from_s):
        """The ephemerides, with those sent from then on stating a clock that is ahead, by satellite."""
        kepler = self.day.navigation.kepler.copy()
        sent_s = kepler["toc_s"] + kepler["sent_week_s"] - kepler["toe_week_s"]
        for sat, metres in ahead_m.items():
            kepler["clock_s"][(kepler["sat"] == sat) & (sent_s >= from_s)] += metres / LIGHT_M_S
        return replace(self.day.navigation, kepler=kepler)


def wavelength_m(observations, name):
    return LIGHT_M_S / carrier_hz(observations.sat, int(name[1]))


def lengthened(observations, extra_m):
    """Each row's codes and phases alike, as an error of orbit or clock does."""
    values = dict(observations.values)
    for name in values:
        if name[0] in "CL":
            values[name] = values[name] + extra_m / (
                wavelength_m(observations, name) if name[0] == "L" else 1
            )
    return replace(observations, values=values)
