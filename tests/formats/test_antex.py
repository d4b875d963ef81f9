"""ANTEX files, and antennas' names on their way from a station to its carrier corrections."""

import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.antennas import antenna_name, noted_calibration
from formats.products.antex import parse_antex, read_antex
from formats.rtcm.observations import antenna_descriptor
from tests.networks import with_record


def entry(name, up_mm, serial=""):
    records = [
        ("", "START OF ANTENNA"),
        (name.ljust(20) + serial, "TYPE / SERIAL NO"),
        ("     0.0  80.0  40.0", "ZEN1 / ZEN2 / DZEN"),
        ("   G01", "START OF FREQUENCY"),
        (f"{1:10.2f}{2:10.2f}{up_mm:10.2f}", "NORTH / EAST / UP"),
        ("   NOAZI    0.00   -8.00    4.00", ""),
        ("   G01", "END OF FREQUENCY"),
        ("", "END OF ANTENNA"),
    ]
    return "".join(f"{text:60}{label}\n" for text, label in records)


HEADER = (
    f"{'     1.4            M':60}ANTEX VERSION / SYST\n{'A':60}PCV TYPE / REFANT\n{'':60}END OF HEADER\n"
)
ANTEX = HEADER + "".join(
    [
        entry("BLOCK IIA", 999, "G01"),
        entry("DISH            NONE", 70),
        entry("DISH            NONE", 75, "123"),
    ]
)


def test_a_types_mean_is_read_and_found_under_any_spacing_or_radome(caplog):
    antennas = parse_antex(ANTEX.encode(), "some.atx")
    assert list(antennas) == ["DISH NONE"]
    found = noted_calibration("BASE", "dish  SCIS", antennas)
    assert found.first == found.second
    assert found.first.offset_enu_m == pytest.approx((0.002, 0.001, 0.070))
    assert found.first.variation_m[4::4] == pytest.approx((-0.004, -0.008, -0.002, 0.004))
    assert antenna_name("ABCDEFGHIJKLMNOPSCIS") == "ABCDEFGHIJKLMNOP SCIS"
    assert noted_calibration("BASE", "HORN", antennas) is None
    assert "no antenna offset is applied at station BASE: no ANTEX file has HORN NONE" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ANTEX[:-200], "line 20: .* cut short"),
        (ANTEX.replace("70.00", "7o.00"), "line 12"),
        (ANTEX.replace("\nA ", "\nR "), "relative"),
        (HEADER, "no receiver antenna"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, words):
    with pytest.raises(IonocastError, match=words):
        parse_antex(text.encode(), "some.atx")


def test_the_igs_table_is_read(data):
    found = read_antex(data / "antennas" / "igs05_1525.atx.gz")["TRM29659.00 NONE"]
    assert found.first.offset_enu_m == pytest.approx((-0.00091, -0.00006, 0.09195))
    assert found.first.variation_m[9] == pytest.approx(-0.00858)
    assert found.second != found.first


def test_rtcm_names_the_antenna():
    payload = (1008 << 12).to_bytes(3) + b"\x09DISH NONE\x00\x03123"
    assert antenna_descriptor(payload) == "DISH NONE"
    assert antenna_descriptor(payload[:8]) == ""


def test_generate_takes_the_antenna_that_a_header_names(tmp_path, caplog):
    ionocast.simulate(tmp_path / "in", stations=1, hours=0.05, systems="G", truth=False)
    station, antex = tmp_path / "in" / "S001.rnx", tmp_path / "some.atx"
    station.write_text(with_record(station.read_text(), "ANT # / TYPE", f"{'':20}DISH"))
    antex.write_text(ANTEX)
    with caplog.at_level("INFO", "ionocast"):
        bare = ionocast.generate(tmp_path / "in", workers=1)
        assert "no antenna offset is applied" in caplog.text
        caplog.clear()
        calibrated = ionocast.generate(tmp_path / "in", antex=antex, workers=1)
        assert "no antenna offset is applied" not in caplog.text
    assert bare != calibrated == ionocast.generate([tmp_path / "in", antex], workers=1)
