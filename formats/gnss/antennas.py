"""Receiver antennas: their names, and where their phase centres lie."""

from typing import NamedTuple

import numpy as np

from formats.errors import notes

ZENITH_STEP_DEG = 5
ZENITHS_DEG = np.arange(0, 91, ZENITH_STEP_DEG)
_NO_RADOME = "NONE"


class PhaseCentre(NamedTuple):
    """Of one frequency. A phase is longer by the variation, and shorter by the offset along its ray."""

    offset_enu_m: tuple[float, ...]
    """From the antenna's reference point."""
    variation_m: tuple[float, ...]
    """At ``ZENITHS_DEG``, in the mean over azimuth."""


class Calibration(NamedTuple):
    name: str
    first: PhaseCentre
    """GPS L1's, which serves for E1 and B1I too."""
    second: PhaseCentre
    """GPS L2's; L1's if the antenna has none."""


Antennas = dict[str, Calibration]


def antenna_name(text: str) -> str:
    """``MODEL RADOME`` with one blank, however it was spaced; empty if it names nothing."""
    words = text.upper().replace("\0", " ").split()
    if len(words) == 1 and len(words[0]) == 20:  # the model fills its 16 columns
        words = [words[0][:16], words[0][16:]]
    has_radome = len(words) > 1 and len(words[-1]) == len(_NO_RADOME)
    return " ".join(words + [_NO_RADOME] * (bool(words) and not has_radome))


def noted_calibration(station: str, antenna: str, antennas: Antennas) -> Calibration | None:
    """With a note on what serves. As the IGS does, a radome that was not calibrated is left out."""
    name = antenna_name(antenna)
    found = antennas.get(name) or antennas.get(f"{name.rpartition(' ')[0]} {_NO_RADOME}")
    if found:
        instead = f", for want of {name}" * (found.name != name)
        notes.info(f"station {station} has the phase centre of {found.name}{instead}")
    else:
        cause = f"no ANTEX file has {name}" if name else "nothing names its antenna"
        notes.warning(f"no antenna offset is applied at station {station}: {cause}")
    return found
