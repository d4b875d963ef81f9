"""Every real observation file, value by value, against two independent readers."""

import subprocess
from datetime import datetime

import numpy as np
import pytest

from formats.files.unpacking import read_bytes
from formats.gnss.satellites import SYSTEMS, satellite_number
from formats.gnss.time import gps_seconds
from formats.rinex.observations import read_observations, read_start
from tests.support import need_module, need_tool

# sidereon refuses these two; RTKLIB, which ignores scale factors and takes slip records for data, reads them.
BY_RTKLIB = ("rovn0010.21o", "demo3.10o")
UNOFFICIAL = "ice12720-scaled.07o"
WHOLE_DAY_BYTES = 1e6


def cells(path, kinds):
    """Rows of time, satellite, kind and band, value and loss of lock."""
    found = read_observations(path, kinds=kinds)
    blocks = []
    for name, values in found.values.items():
        flags = found.lock_lost.get(name, np.zeros(len(values)))
        block = np.column_stack(
            [found.time_s, found.sat, np.full(len(values), signal_key(name)), values, flags]
        )
        blocks.append(block[np.isfinite(values)])
    return np.concatenate(blocks)


def signal_key(name):
    band = "1" if name[1] == "A" else name[1]  # RINEX 2.20 calls the C/A phase LA
    return 10 * "CLDS".index(name[0].replace("P", "C")) + int(band)


def in_order(rows):
    rows = np.array(rows, float).round(6)
    rows[:, 0] = rows[:, 0].round(3)
    return rows[np.lexsort(rows.T[::-1])]


def as_sidereon_reads(path, every):
    """The rows of one epoch in ``every``, and the times of all epochs."""
    theirs = need_module("sidereon").parse_rinex_obs(read_bytes(path).decode("latin-1"))
    epochs = [(index, epoch) for index, epoch in enumerate(theirs.epochs) if epoch.flag <= 1]
    rows, times_s, halves = [], [], {}
    for count, (index, epoch) in enumerate(epochs):
        when = epoch.epoch
        times_s.append(
            gps_seconds(datetime(when.year, when.month, when.day, when.hour, when.minute)) + when.second
        )
        if count % every:
            continue
        seen = theirs.observation_values(index)
        for sat, name, value, flag in zip(seen.satellites, seen.codes, seen.values, seen.lli, strict=True):
            known = sat[0] in SYSTEMS and name[0] in "CPLDS" and name[1] != "0"  # band 0 has no frequency
            if known and np.isfinite(value) and value:
                lost = name[0] == "L" and (flag % 2 == 1 or epoch.flag == 1)
                if name[0] == "L":  # a change of the half-cycle flag counts as a loss too
                    half = flag % 4 > 1
                    lost, halves[sat, name] = lost or half != halves.get((sat, name), half), half
                if sat[0] == "C" and name[1:] in ("1I", "1Q"):
                    name = name[0] + "2"
                rows.append((times_s[-1], satellite_number(sat), signal_key(name), value, lost))
    return rows, times_s


def as_rtklib_reads(path, folder):
    """RTKLIB rewrites the file as plain RINEX 3, which needs only slicing."""
    (folder / "in.obs").write_bytes(read_bytes(path))
    command = [need_tool("convbin"), "-r", "rinex", "-v", "3.04", "-f", "6", "-o", "out.obs", "in.obs"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    head, body = (folder / "out.obs").read_text(errors="replace").split("END OF HEADER")
    types, rows = {}, []
    for line in head.splitlines():
        if "OBS TYPES" in line:
            names = types.setdefault(line[0], []) if line[0] != " " else list(types.values())[-1]
            names += line[6:60].split()
    for line in body.splitlines()[1:]:
        if line[0] == ">":
            *calendar, second = line[2:29].split()
            time_s = gps_seconds(datetime(*map(int, calendar))) + float(second)
        elif line[0] in SYSTEMS:
            for index, name in enumerate(types[line[0]]):
                cell = line[3 + 16 * index :][:14]
                if cell.strip() and float(cell):
                    rows.append((time_s, satellite_number(line[:3]), signal_key(name), float(cell)))
    return rows


def check_against_sidereon(path, every):
    theirs, times_s = as_sidereon_reads(path, every)
    ours = cells(path, "CLDS")
    assert np.isin(ours[:, 0].round(3), np.round(times_s, 3)).all()
    ours = ours[np.isin(ours[:, 0].round(3), np.round(times_s[::every], 3))]
    np.testing.assert_allclose(in_order(ours), in_order(theirs), rtol=0, atol=2e-6, err_msg=path.name)
    assert read_start(path)[1] == pytest.approx(times_s[0], abs=1e-6)


def test_every_sample_as_sidereon_reads_it(data):
    paths = [path for path in data.glob("formats/obs*/*") if path.stat().st_size < WHOLE_DAY_BYTES]
    assert len(paths) >= 26
    for path in paths:
        if path.name not in (*BY_RTKLIB, UNOFFICIAL):
            check_against_sidereon(path, every=1)


def test_the_unofficial_scale_factors_that_sidereon_leaves_in(data):
    path = data / "formats/obs2" / UNOFFICIAL
    found = read_observations(path).values
    factors = {"L1C": 10, "S1W": 100, "S2W": 100}
    written = np.concatenate([values * factors.get(name, 1) for name, values in found.items()])
    assert np.sort(written) == pytest.approx(
        sorted(row[3] for row in as_sidereon_reads(path, 1)[0]), abs=1e-6
    )


@pytest.mark.parametrize("name", BY_RTKLIB)
def test_the_other_samples_as_rtklib_reads_them(data, tmp_path, name):
    (path,) = data.glob(f"formats/obs*/{name}")
    assert np.array_equal(in_order(cells(path, "CL")[:, :4]), in_order(as_rtklib_reads(path, tmp_path)))


@pytest.mark.parametrize("pattern", ["formats/obs2/dgar*", "formats/obs3/BELE*"])
def test_whole_days_as_sidereon_reads_them(data, pattern):
    (path,) = data.glob(pattern)
    check_against_sidereon(path, every=100)


@pytest.mark.parametrize("pattern", ["obs2/AJAC*", "obs3/ACOR*", "obs3/VLNS*"])
def test_hatanaka_files_equal_their_plain_twins(data, pattern):
    one, other = data.glob(f"formats/{pattern}")
    assert np.array_equal(cells(one, "CLDS"), cells(other, "CLDS"))
