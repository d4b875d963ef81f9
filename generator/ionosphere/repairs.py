"""Making up for a GPS satellite whose broadcast group delay is wrong, since users apply it regardless."""

import numpy as np

from formats.arrays import Floats, Ints
from formats.errors import argument, notes
from formats.gnss.constants import L1_M_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import SATELLITE_SLOTS, satellite_name
from formats.gnss.time import iso_time
from generator.ionosphere.biases import Biases
from generator.orbits import Orbits

LEAST_TECU = 4.0  # 0.65 m on L1; sound group delays are good to a decimetre or two
MOST_TECU = 30.0  # 5 m; more is likelier a station that has locked on wrongly
LEAST_SIGMAS = 4.0
LEAST_WITNESSES = 4
MOST_FAULTY_SHARE = 0.25
"""Satellites fail one at a time. If more seem to, the fault is in what the generator has learned."""
_TECU_PER_S = LIGHT_M_S / (L1_M_PER_TECU * ((154 / 120) ** 2 - 1))  # between L2 and L1


class Repairs:
    def __init__(self) -> None:
        self.stec_tecu: Floats = np.zeros(SATELLITE_SLOTS)
        """What to add to each satellite's slant TEC. It holds for a pass, unless the group delay changes."""
        self._against_tecu: Floats = np.full(SATELLITE_SLOTS, np.nan)
        self._noted: set[int] = set()

    def review(self, biases: Biases, in_view: Ints, vtec_tecu: float, time_s: int, orbits: Orbits) -> None:
        sat, learned_tecu, sigma_tecu = biases.of_p_code()
        broadcast_tecu = orbits.group_delay_s(sat, time_s, 2) * _TECU_PER_S
        known = np.isfinite(broadcast_tecu)
        self.stec_tecu[sat[~known | (np.abs(broadcast_tecu - self._against_tecu[sat]) > 0)]] = 0
        self._against_tecu[sat] = broadcast_tecu
        if known.sum() < LEAST_WITNESSES:
            return
        # What all satellites share goes into a user's clock, and may be only the zero of a bias file.
        error_tecu = learned_tecu - broadcast_tecu
        error_tecu -= np.median(error_tecu[known])
        wrong = np.abs(error_tecu) > np.maximum(LEAST_TECU, LEAST_SIGMAS * sigma_tecu)
        suspect = np.abs(error_tecu) > np.maximum(LEAST_TECU, LEAST_SIGMAS / 2 * sigma_tecu)
        if suspect.sum() > MOST_FAULTY_SHARE * known.sum():
            self.stec_tecu[:] = 0
            return
        self.stec_tecu[sat[np.abs(error_tecu) < LEAST_TECU / 2]] = 0  # later code has cleared them
        wrong &= np.isin(sat, in_view) & (self.stec_tecu[sat] == 0) & (np.abs(error_tecu) <= MOST_TECU)
        # Receivers give no negative delay, so a cut beyond the TEC of a high ray would flatten the arc.
        self.stec_tecu[sat[wrong]] = np.maximum(error_tecu[wrong], -1.1 * max(vtec_tecu, 1))
        for number, tecu in zip(sat[wrong].tolist(), error_tecu[wrong].tolist(), strict=True):
            self._note(number, tecu, time_s)

    def _note(self, sat: int, error_tecu: float, time_s: int) -> None:
        if sat not in self._noted:
            self._noted.add(sat)
            notes.warning(
                f"the broadcast group delay of {satellite_name(sat)} is wrong by about "
                f"{abs(error_tecu) * L1_M_PER_TECU:.1f} m on L1; from {iso_time(time_s)} its corrections "
                f"make up for that, unless {argument('group_delay_repair', False)} is given"
            )
