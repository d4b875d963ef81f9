"""Unchanged RTKLIB at a held-out real station, over three hours. benchmarks/exports.py has the whole day."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import ionocast
from formats.files.unpacking import read_bytes
from formats.rinex.observations import read_observations
from formats.rinex.writing import navigation_file
from tests import rtklib
from tests.bridging import dgps_fixes, without_guard

ZEGV_M = np.array([3908910.3663, 330932.7742, 5012262.5786])
DELF_M = np.array([3924687.7327, 301132.7684, 5001910.8144])  # the header's, and its antenna of 5 cm
AT_M = np.round(ZEGV_M + np.array([300, -400, -200]))


@pytest.fixture(scope="module")
def dutch(data, tmp_path_factory):
    source, folder = data / "nl-2021-001", tmp_path_factory.mktemp("dutch")
    for name in ("zegv", "delf", "rovn", "wsra"):
        text = read_bytes(source / f"{name}0010.21d")
        (folder / name).write_bytes(text[: re.search(rb"\n 21 +0?1 +0?1 +0?3 ", text).start() + 1])
    inputs = ionocast.gather(source / "brdc0010.21n")
    (folder / "nav.rnx").write_bytes(navigation_file(inputs.navigation, []))
    stream = ionocast.generate([folder / name for name in ("delf", "rovn", "wsra", "nav.rnx")], workers=1)
    rover = read_observations(folder / "zegv")

    def exported(format, **options):
        path = folder / f"virtual.{format}"
        ionocast.export(stream, path, format=format, at=AT_M, navigation=folder / "nav.rnx", **options)
        return path

    def solved(base, base_m=AT_M, **options):
        return rtklib.differential_fixes(folder / "zegv", base, folder / "nav.rnx", base_m, **options)

    def error_m(fixes):
        scored = fixes[fixes[:, 0] >= rover.time_s[0] + 3600]
        assert len(scored) >= 235
        return rtklib.error_m(scored, ZEGV_M)

    real_m = error_m(solved(folder / "delf", DELF_M))
    return SimpleNamespace(
        exported=exported, solved=solved, error_m=error_m, real_m=real_m, rover=rover, orbits=inputs.orbits
    )


def test_the_virtual_base_beats_the_nearest_real_one(dutch):
    again = rtklib.converted(dutch.exported("rtcm3"), dutch.rover.time_s[0])
    for base in (dutch.exported("base"), again):
        assert dutch.error_m(dutch.solved(base)) <= 0.8 * dutch.real_m


def test_so_do_the_corrections_that_gpsd_reads(dutch):
    fixes = dgps_fixes(dutch.exported("rtcm2").read_bytes(), dutch.rover, dutch.orbits, AT_M)
    assert dutch.error_m(fixes) <= 0.8 * dutch.real_m


def test_rtklib_fixes_no_integers_on_the_virtual_base(dutch, tmp_path):
    """Its ratio test is set so low that it would fix on anything, and each base epoch serves twice."""
    base = dutch.exported("base", interval_s=60)
    again = rtklib.converted(dutch.exported("rtcm3", interval_s=60), dutch.rover.time_s[0])
    (unguarded := tmp_path / "unguarded.rnx").write_bytes(without_guard(base.read_bytes()))
    options = {"mode": "kinematic", "pos2_arthres": 1.1, "pos2_maxage": 60}
    quality = [dutch.solved(path, **options)[:, 5].tolist() for path in (base, again, unguarded)]
    assert all(found.count(2) > 340 and found.count(1) == 0 for found in quality[:2])
    assert quality[2].count(1) > 100
