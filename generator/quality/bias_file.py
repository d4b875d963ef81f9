"""A bias file, held against the broadcast group delays, which describe the same hardware."""

import numpy as np

from formats.gnss.satellites import GALILEO, GPS, satellite_name, system_of
from formats.products.biases import Biases
from generator.orbits import Orbits

_SCATTER_S = 1.0e-9
"""Sound files and group delays agree to about 0.3 ns; the biases themselves scatter by several."""
_CONTRADICTION_S = 5e-9
_LEAST_SATELLITES = 6
# The band of each system's group delay, and the pairs of codes that it describes well.
_PAIRS = {
    GPS: (2, (("C2W", "C1W"),)),
    GALILEO: (5, (("C5Q", "C1C"), ("C5X", "C1X"))),
}


def sound_biases(biases: Biases, orbits: Orbits, time_s: float) -> tuple[Biases | None, list[str]]:
    """What can be believed of them at that time, and a remark on each part that cannot."""
    every, contradicted = orbits.satellites(), []
    for system, (band, pairs) in _PAIRS.items():
        sats = every[system_of(every) == system]
        for pair in pairs:
            apart_s = biases.difference_s(sats, time_s, *pair)[0] - orbits.group_delay_s(sats, time_s, band)
            known = np.isfinite(apart_s)
            if known.sum() < _LEAST_SATELLITES:
                continue
            apart_s = np.abs(apart_s - np.median(apart_s[known]))  # each source has a zero of its own
            if np.median(apart_s[known]) > _SCATTER_S:
                return None, [
                    "the bias file contradicts most broadcast group delays, which are used in its place; "
                    "check its date, signs and units"
                ]
            contradicted += sats[apart_s > _CONTRADICTION_S].tolist()
    if not contradicted:
        return biases, []
    remarks = [
        f"the bias file and the broadcast group delay of {satellite_name(sat)} contradict each other; "
        "its bias is learned from the stations"
        for sat in contradicted
    ]
    return Biases(tuple(row for row in biases.rows if row.sat not in contradicted)), remarks
