"""Fixes by unchanged RTKLIB, for tests and benchmarks."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from formats.gnss.time import gps_datetime
from tests.support import need_tool

_SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}


def fixes(observations, *navigation, ionosphere="brdc", systems="G"):
    """Rows of GPS time, x, y, z and satellites used. ``ionosphere`` is an RTKLIB option or an IONEX path."""
    options = {
        "pos1-posmode": "single",
        "pos1-elmask": 10,
        "pos1-tropopt": "saas",
        "pos1-navsys": sum(_SYSTEM_BITS[letter] for letter in systems),
        "pos1-ionoopt": "ionex-tec" if isinstance(ionosphere, Path) else ionosphere,
        "file-ionofile": ionosphere if isinstance(ionosphere, Path) else "",
    }
    return _solve(options, observations, *navigation)[:, :5]


def differential_fixes(observations, base, navigation, base_m, mode="dgps", systems="G", **changes):
    """Rows as of ``fixes``, and the quality: 1 fixed, 2 float or 4 DGPS. ``base_m`` is the base's antenna.

    The mode ``kinematic`` is RTK on L1, which fixes ambiguities. ``changes`` are options, with _ for -.
    """
    options = {
        "pos1-posmode": mode,
        "pos1-frequency": "l1",
        "pos1-elmask": 10,
        "pos1-tropopt": "saas",
        "pos1-ionoopt": "brdc",
        "pos1-navsys": sum(_SYSTEM_BITS[letter] for letter in systems),
        "pos2-armode": "continuous",
        "ant2-postype": "xyz",
        **{f"ant2-pos{axis}": f"{value_m:.4f}" for axis, value_m in enumerate(base_m, 1)},
        **{name.replace("_", "-"): value for name, value in changes.items()},
    }
    return _solve(options, observations, base, navigation)


def converted(log, start_s):
    """An RTCM 3 or .ubx file as the RINEX that convbin makes of it."""
    start, output = f"{gps_datetime(start_s):%Y/%m/%d %H:%M:%S}".split(), log.with_suffix(".obs")
    kind = "ubx" if log.suffix == ".ubx" else "rtcm3"
    command = [need_tool("convbin"), "-r", kind, "-v", "3.04", "-tr", *start, "-o", output, log]
    subprocess.run(command, capture_output=True, check=True)
    return output


def _solve(options, *files):
    options |= {"out-solformat": "xyz", "out-timeform": "tow"}
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "rtklib.conf"
        config.write_text("".join(f"{name}={value}\n" for name, value in options.items()))
        command = [need_tool("rnx2rtkp"), "-k", config, *files]
        text = subprocess.run(command, capture_output=True, text=True, check=True, timeout=600).stdout
    rows = np.array([line.split()[:7] for line in text.splitlines() if line[0] != "%"], float).reshape(-1, 7)
    return np.column_stack([rows[:, 0] * 604_800 + rows[:, 1], rows[:, 2:5], rows[:, 6], rows[:, 5]])


def error_m(rows, true_ecef_m):
    """The 3-D RMS of fixes."""
    return float(np.sqrt(np.mean(np.sum((rows[:, 1:4] - true_ecef_m) ** 2, axis=1))))
