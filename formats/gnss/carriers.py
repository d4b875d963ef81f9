"""Carrier frequencies, by RINEX 3 band number."""

import numpy as np
from numpy.typing import ArrayLike

from formats.arrays import Floats, Ints
from formats.gnss.satellites import BEIDOU, GLONASS, SYSTEMS, system_of

_BANDS_MHZ = (
    {1: 1575.42, 2: 1227.6, 5: 1176.45},
    {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    {1: 1575.42, 2: 1227.6, 5: 1176.45, 6: 1278.75},
)
_CENTRE_HZ = np.array([[bands.get(band, np.nan) * 1e6 for band in range(10)] for bands in _BANDS_MHZ])
_SPACING_HZ = np.zeros((len(SYSTEMS), 10))
_SPACING_HZ[GLONASS, 1:3] = 562_500, 437_500


def carrier_hz(sat: ArrayLike, band: ArrayLike, channel: ArrayLike = np.nan) -> Floats:
    """NaN for a band that the system lacks, and for GLONASS bands 1 and 2 where ``channel`` is NaN."""
    where = system_of(np.asarray(sat)), np.asarray(band)
    spacing_hz = _SPACING_HZ[where]
    return np.asarray(_CENTRE_HZ[where] + np.where(spacing_hz > 0, spacing_hz * np.asarray(channel), 0))


def open_band(sat: Ints) -> Ints:
    """RINEX's number for L1, G1, E1 and B1I."""
    return np.where(system_of(sat) == BEIDOU, 2, 1)
