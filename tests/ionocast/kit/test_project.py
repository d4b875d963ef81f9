import subprocess

import pytest

import ionocast
from formats.errors import IonocastError
from formats.message import scan
from tests.support import ROOT, need_tool, refusal, run


def cmake(source, build, *options):
    for arguments in (
        ["-S", source, "-B", build, "-DCMAKE_C_FLAGS=-Werror -pedantic", *options],
        ["--build", build],
    ):
        result = subprocess.run([need_tool("cmake"), *arguments], capture_output=True, text=True)
        assert result.returncode == 0 and not result.stderr, result.stdout + result.stderr


def test_the_folder_builds_and_the_example_gives_the_float_answer(tmp_path):
    folder = tmp_path / "my kit"
    assert "cmake -S" in run("firmware", folder).stdout
    cmake(folder, folder / "build")
    source = (folder / "example.c").read_text()
    stream = bytes(int(word[:4], 16) for word in source.split() if word.startswith("0x"))
    assert len(scan(stream)) == 2
    expected = ionocast.delay(stream, 1400000060, "G05", 52.1, 4.8, 40, 135, 40, engine="float")
    printed = subprocess.run(
        [folder / "build" / "example"], capture_output=True, text=True, check=True
    ).stdout
    assert printed == f"G05: {1000 * expected.delay_m:.0f} mm on L1, sigma {1000 * expected.sigma_m:.0f} mm\n"
    assert printed in (ROOT / "docs" / "firmware.md").read_text()
    assert ionocast.bench(
        folder / "build" / "bench_device", vectors=list(folder.glob("vectors/*.txt"))
    ).passed
    assert (folder / "LICENSE.txt").read_text() == (ROOT / "LICENSE").read_text()
    assert all((folder / name).is_file() for name in ("SPEC.md", "micropython/ionocast_receiver.py"))


def test_a_parent_project_gets_the_library_with_its_options(tmp_path):
    ionocast.write_firmware(tmp_path / "ionocast")
    (tmp_path / "CMakeLists.txt").write_text("""
cmake_minimum_required(VERSION 3.13)
project(rover C)
set(IONOCAST_AUTH ON)
set(IONOCAST_HARMONICS ON)
set(IONOCAST_ARCS ON)
set(IONOCAST_RANGES ON)
set(IONOCAST_PHASE ON)
set(IONOCAST_CARRIER ON)
set(IONOCAST_SATELLITES 12 CACHE STRING "")
add_subdirectory(ionocast)
add_executable(rover ionocast/bench/bench_main.c)
target_link_libraries(rover PRIVATE ionocast_bench)
""")
    cmake(tmp_path, tmp_path / "build")
    assert not (tmp_path / "build" / "ionocast" / "example").exists()
    report = ionocast.bench(
        tmp_path / "build" / "rover", require=["auth", "harmonics", "arcs", "ranges", "phase"]
    )
    assert report.passed, report.cases
    assert {case.detail for case in report.cases} == {"", "the device does not have default-table"}


def test_with_ranges_the_bridge_example_is_built(kit, tmp_path):
    cmake(kit, tmp_path, "-DIONOCAST_RANGES=ON")
    result = subprocess.run([tmp_path / "bridge_example"], capture_output=True, text=True)
    assert "RADIO_PORT MODULE_PORT" in result.stderr


def test_it_cross_compiles_for_a_cortex_m0(tmp_path):
    ionocast.write_firmware(tmp_path)
    options = {
        "SYSTEM_NAME": "Generic",
        "C_COMPILER": need_tool("arm-none-eabi-gcc"),
        "TRY_COMPILE_TARGET_TYPE": "STATIC_LIBRARY",
        "C_FLAGS": "-mcpu=cortex-m0 -mthumb -ffreestanding -Werror",
        "BUILD_TYPE": "MinSizeRel",
    }
    cmake(tmp_path, tmp_path / "build", *(f"-DCMAKE_{name}={value}" for name, value in options.items()))
    assert (tmp_path / "build" / "libionocast.a").is_file()


def test_a_users_changes_are_not_lost(tmp_path):
    files = ionocast.write_firmware(tmp_path)
    assert ionocast.write_firmware(tmp_path) == files
    (tmp_path / "CMakeLists.txt").write_text("mine")
    (tmp_path / "main.c").write_text("mine too")
    (tmp_path / "SPEC.md").unlink()
    assert "CMakeLists.txt, whose content differs" in refusal("firmware", tmp_path)
    assert (tmp_path / "CMakeLists.txt").read_text() == "mine" and not (tmp_path / "SPEC.md").exists()
    ionocast.write_firmware(tmp_path, overwrite=True)
    assert "add_library" in (tmp_path / "CMakeLists.txt").read_text()
    assert (tmp_path / "main.c").read_text() == "mine too"


def test_a_file_in_place_of_a_folder_is_refused(tmp_path):
    (tmp_path / "vectors").write_text("")
    with pytest.raises(IonocastError, match="vectors is a file"):
        ionocast.write_firmware(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["vectors"]
