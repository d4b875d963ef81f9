"""The manual's C, run as written, and bugs planted in the C library that the bench must catch."""

import re
import shutil
import subprocess

import pytest

import ionocast
from tests.ionocast.kit.building import STRICT, device_in, output_of
from tests.messages import T0, ranges, regional, satellites, spec_frames, stream_of, with_revisions
from tests.support import ROOT, need_tool

OPTIONS = "-DIONOCAST_AUTH=1", "-DIONOCAST_RANGES=1", "-DIONOCAST_PHASE=1"
MAIN = """
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **words)
{
    uint32_t now_s = (uint32_t)atoll(words[1]);
    int32_t azimuth = (int32_t)atoll(words[2]), elevation = (int32_t)atoll(words[3]);
    int64_t plain = 0, code = 0, phase = 0;
    int32_t lat = 530000000, lon = 75000000;
    ionocast_ray_t ray = {now_s, 0, 5, IONOCAST_TURNS_Q32(lat), IONOCAST_TURNS_Q32(lon), 100, 0, 0};
    int byte, corrected;
    uint8_t arc;

    at_start();
    while (count && (byte = getchar()) != EOF) {
        on_radio_byte((uint8_t)byte, IONOCAST_TIME_UNKNOWN);
    }
    corrected = correct(&plain, now_s, 5, lat, lon, 100, azimuth, elevation);
    ionocast_set_look(&ray, azimuth, elevation);
    correct_code_and_phase(&ray, 83, &code, &phase, &arc);
    printf("%d %f %f %f", corrected, plain / 65536.0, code / 65536.0, phase / 65536.0);
    return 0;
}
"""


def library_as_one_file(folder):
    (folder / "all.txt").write_text("".join(f'#include "{path}"\n' for path in sorted(folder.glob("*.c"))))
    return f"-I{folder}", "-x", "c", folder / "all.txt"


@pytest.fixture(scope="module")
def manual(kit, tmp_path_factory):
    """The manual's first two examples as a program: whether it corrected, and what it added in metres."""
    folder = shutil.copytree(kit / "c", tmp_path_factory.mktemp("manual") / "c")
    examples = re.findall(r"```c\n(.*?)```", (ROOT / "docs" / "firmware.md").read_text(), re.S)
    source, program = folder.with_name("main.c"), folder.with_name("main")
    source.write_text("".join(examples[:2]) + MAIN)
    output_of(need_tool("cc"), *STRICT, *OPTIONS, source, *library_as_one_file(folder), "-o", program)

    def run(stream, *numbers):
        printed = subprocess.run([program, *map(str, numbers)], input=stream, capture_output=True, check=True)
        return list(map(float, printed.stdout.split()))

    return run


def test_the_first_example_is_right_all_round_the_sky_and_refuses_a_finer_unit(manual):
    stream, time_s = b"".join(spec_frames()[:2]), 1_432_814_460
    for azimuth_deg in (10, 214, 216, 270, 359.9):
        expected = ionocast.delay(stream, time_s, "G05", 53, 7.5, 100, azimuth_deg, 30, engine="float")
        given = manual(stream, time_s, round(1000 * azimuth_deg), 30_000)
        assert given[:2] == pytest.approx([1, -expected.delay_m], abs=1e-3)
    assert manual(stream, time_s, 270 * 10**7, 30 * 10**7)[:2] == [0, 0]


def test_the_corrected_phase_follows_the_ionosphere_and_no_revision_of_its_level(manual):
    def added_m(offset_tecu, revision_tecu, range_m):
        terms = with_revisions(satellites({5: offset_tecu}), {5: revision_tecu})
        stream = stream_of((T0, regional()), (T0, terms), (T0, ranges({5: range_m})))
        return manual(stream, T0 + 60, 0, 90_000)[2:]

    code_m, phase_m = added_m(0, 0, 0)
    ten_tecu_m = 1.624
    assert added_m(10, 0, 0) == pytest.approx([code_m - ten_tecu_m, phase_m + ten_tecu_m], abs=0.005)
    assert added_m(0, 0, 1) == pytest.approx([code_m - 1, phase_m - 1], abs=0.005)
    assert added_m(10, 10, -ten_tecu_m) == pytest.approx([code_m, phase_m], abs=0.005)


# Each is in the way of one case only, so one build shows that each is caught.
BUGS = {
    "forged-ranges": ("_link.c", "if (receiver->key_bytes && ", "if (receiver->key_bytes && type != 5 && "),
    "ranges-across-weeks": (
        "_ranges.c",
        "ms_since(ray, get_pair(row->stamp_s))",
        "1000 * (int32_t)(ray->time_s % 604800 - get_pair(row->stamp_s) % 604800) + ray->time_ms",
    ),
    "ranges-of-another-sender": ("_link.c", "ranges_of(receiver)->rows = 0;", ""),
    "gps-time": (".h", "(uint32_t)(week) *", "(uint32_t)((week) & 1023) *"),
    "angles": (".h", "1281023894", "1281032894"),
    "satellite-numbers": (
        "_reception.c",
        "IONOCAST_GALILEO, IONOCAST_BEIDOU",
        "IONOCAST_BEIDOU, IONOCAST_GALILEO",
    ),
}


def test_six_bugs_in_the_c_fail_their_cases_and_no_other(kit, tmp_path):
    folder = shutil.copytree(kit / "c", tmp_path / "c")
    for ending, old, new in BUGS.values():
        text = (path := folder / f"ionocast{ending}").read_text()
        assert text.count(old) == 1
        path.write_text(text.replace(old, new))
    sources = *device_in(kit), kit / "bench" / "bench_main.c", *library_as_one_file(folder)
    output_of(need_tool("cc"), *OPTIONS, *sources, "-o", tmp_path / "device")
    report = ionocast.bench(tmp_path / "device", cases=["field", "helpers"], tolerance_tecu=0.05)
    assert {case.name for case in report.cases if case.outcome == "failed"} == set(BUGS)


def test_the_arduino_manifest_has_no_empty_field(kit):
    """Arduino's lint refuses one, and wants a web address."""
    lines = (kit / "packages" / "ionocast" / "library.properties").read_text().splitlines()
    fields = dict(line.split("=", 1) for line in lines)
    assert all(fields.values()) and fields["url"].startswith("https://")
