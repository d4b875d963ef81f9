"""The position solver beside RTKLIB's, on real files."""

import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from firmware_sim.engine import make_rays
from formats.arrays import rms
from formats.files.unpacking import read_bytes
from formats.gnss.satellites import SYSTEMS, satellite_number
from formats.gnss.time import WEEK_S
from generator.pseudoranges import first_frequency_ranges, looked_up, range_delay_m
from generator.range_model import troposphere_m
from ionocast.evaluation.rivals import rivals_tecu
from ionocast.inputs import gather
from ionocast.single_point import linearised
from tests import rtklib
from tests.support import need_tool


@pytest.fixture(scope="module")
def bele(data, tmp_path_factory):
    """Two hours in Brazil. Then Galileo's group delays change, and RTKLIB keeps those that it read first."""
    folder = tmp_path_factory.mktemp("bele")
    text = read_bytes(data / "formats/obs3/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz")
    paths = folder / "bele.obs", folder / "brdc.nav"
    paths[0].write_bytes(text[: text.index(b"> 2024 01 10 02 00")])
    paths[1].write_bytes(read_bytes(data / "formats/nav/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"))
    inputs = gather(paths)
    orbits = inputs.orbits
    geometry = linearised(first_frequency_ranges(inputs.observations("BELE"), orbits, 0), orbits)
    ranges = geometry.ranges
    rays = make_rays(ranges.time_s, ranges.sat, *geometry.place, *geometry.look)
    delay_m = range_delay_m(ranges, rivals_tecu(rays, orbits, None)["klobuchar"], 0)
    return SimpleNamespace(folder=folder, paths=paths, geometry=geometry, delay_m=delay_m)


@pytest.fixture(scope="module")
def theirs(bele):
    """RTKLIB's fixes from all systems with no troposphere, and the range residuals at them."""
    config, output = bele.folder / "rtklib.conf", bele.folder / "fixes.pos"
    config.write_text(
        "pos1-posmode=single\npos1-elmask=10\npos1-navsys=45\npos1-ionoopt=brdc\npos1-tropopt=off\n"
        "out-outstat=residual\n"
    )
    subprocess.run(
        [need_tool("rnx2rtkp"), "-k", config, "-o", output, *bele.paths], capture_output=True, check=True
    )
    rows = []
    for kind, week, second, *cells in (
        line.split(",") for line in (bele.folder / "fixes.pos.stat").read_text().splitlines()
    ):
        if kind == "$POS":
            fix_m = cells[1:4]
        elif kind == "$SAT":
            rows.append(
                [int(week) * WEEK_S + round(float(second)), satellite_number(cells[0]), cells[4], *fix_m]
            )
    return np.array(rows, float)


@pytest.mark.parametrize("letter", "GREC")
def test_the_range_model_is_that_of_rtklib(bele, theirs, letter):
    """Orbits, clocks, relativity, group delays, the Earth's rotation and Klobuchar, free of any weighting."""
    geometry, rows = bele.geometry, theirs[theirs[:, 1] // 64 == SYSTEMS.index(letter)]
    ranges, place = geometry.ranges, geometry.place
    residual_m, *fix_m = (
        looked_up(rows[:, 0], rows[:, 1].astype(int), column, ranges.time_s, ranges.sat)
        for column in rows.T[2:]
    )
    ours_m = geometry.residual_m - bele.delay_m
    ours_m += troposphere_m(place.lat_deg, place.height_m, geometry.look.elevation_deg)
    ours_m += np.linalg.norm(geometry.satellite_m - geometry.position_m[geometry.epoch], axis=1)
    ours_m -= np.linalg.norm(geometry.satellite_m - np.transpose(fix_m), axis=1)
    both = np.isfinite(residual_m)
    apart_m, epoch = (ours_m - residual_m)[both], geometry.epoch[both]
    apart_m -= np.bincount(epoch, apart_m)[epoch] / np.bincount(epoch)[epoch]  # the receiver's clock
    assert both.sum() > 500
    assert np.percentile(np.abs(apart_m), 99) < 0.001


def test_gps_fixes_agree_with_rtklib(bele):
    """What is left comes from its other weights, and its troposphere that grows as the cosecant."""
    geometry, fixes = bele.geometry, rtklib.fixes(*bele.paths)
    used = geometry.ranges.sat < 64
    ours_m = geometry.fixes_m(used, bele.delay_m[None, used])[0]
    apart_m = np.linalg.norm(
        ours_m[np.searchsorted(geometry.time_s, fixes[:, 0] - 0.5)] - fixes[:, 1:4], axis=1
    )
    assert np.isfinite(apart_m).sum() == 240
    assert rms(apart_m) < 0.5
