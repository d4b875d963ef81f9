import gzip
import json
import subprocess
from dataclasses import replace
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats.gnss.satellites import satellite_number
from formats.gnss.time import gps_seconds, iso_time
from formats.nmea import Fix, NmeaReader, Quality, fix_sentences, gga, gsv, rmc
from formats.nmea.sentences import sentence
from tests.support import need_module, need_tool

SATS = [satellite_number(name) for name in ("G05", "G31", "R07", "E11", "C40", "J02")]
FIX = Fix(
    time_s=gps_seconds(datetime(2021, 1, 2, 0, 0, 17, 500_000)), quality=Quality.DIFFERENTIAL,
    lat_deg=-33.99999999999, lon_deg=-70.123456789, height_m=512.345, sats=SATS, pdop=1.8, hdop=1.0, vdop=1.5,
    sigma_enu_m=(0.4, 0.3, 0.9), velocity_en_m_s=(-3.0, 0.0), correction_age_s=12,
)  # fmt: skip
SKY = {sat: (50.0 * index, 10.0 + index) for index, sat in enumerate(SATS)}


def test_pynmeagps_reads_a_fix():
    parse = need_module("pynmeagps").NMEAReader.parse
    lines = fix_sentences(FIX).splitlines(keepends=True)
    read = {message.msgID: message for message in map(parse, lines)}
    assert (str(read["RMC"].date), str(read["GGA"].time)) == ("2021-01-01", "23:59:59.500000")
    assert (read["GGA"].lat, read["GGA"].lon) == pytest.approx((-34, FIX.lon_deg), abs=2e-8)
    assert (read["GGA"].alt + read["GGA"].sep, read["GGA"].quality, read["GGA"].numSV) == (512.345, 2, 6)
    assert (read["RMC"].spd, read["RMC"].cog, read["RMC"].posMode) == (5.83, 270, "D")
    assert (read["GST"].stdLat, read["GST"].stdMajor, read["GST"].orient) == (0.3, 0.4, 90)
    assert max(map(len, lines)) <= 82


def test_gpsd_reads_fixes():
    text = b"".join(fix_sentences(replace(FIX, time_s=FIX.time_s + k)) + gsv(SKY) for k in range(3))
    lines = subprocess.run([need_tool("gpsdecode")], input=text, capture_output=True, check=True).stdout
    last = [report for report in map(json.loads, lines.splitlines()) if report["class"] == "TPV"][-1]
    assert (last["mode"], last["status"], last["time"]) == (3, 2, "2021-01-02T00:00:01.500Z")
    assert (last["lon"], last["altHAE"]) == pytest.approx((FIX.lon_deg, FIX.height_m), abs=1e-7)


@settings(max_examples=30)
@given(st.binary(max_size=40), st.integers(1, 200))
def test_reading_in_pieces_among_noise_and_over_midnight(noise, size):
    later = replace(FIX, time_s=FIX.time_s + 1, geoid_m=25.5)
    content = noise.join([b"", gga(FIX), rmc(FIX), gsv(SKY), gga(later), b""])
    reader = NmeaReader()
    first, second = (r for at in range(0, len(content), size) for r in reader.feed(content[at : at + size]))
    assert first.time_s is None
    assert (second.time_s, second.quality, second.sky) == (later.time_s, 2, SKY)
    assert second.place == pytest.approx((-34, FIX.lon_deg, FIX.height_m), abs=2e-8)


def test_no_fix_has_no_place_and_old_directions_are_dropped():
    lost = replace(FIX, time_s=FIX.time_s + 31, quality=Quality.NO_FIX)
    (report,) = NmeaReader().feed(rmc(FIX) + gsv(SKY) + fix_sentences(lost))
    assert report == (lost.time_s, None, 0, {})


@pytest.mark.parametrize(
    ("field", "text"), [(1, "246000"), (2, "9100.0"), (2, "5260.0"), (3, ""), (4, "nan"), (9, "1e9"), (9, "")]
)
def test_a_wrong_field_gives_no_place(field, text):
    fields = gga(FIX)[1:-5].decode().split(",")
    assert NmeaReader().feed(rmc(FIX) + sentence(*fields))[0].place
    fields[field] = text
    assert not any(report.place for report in NmeaReader().feed(rmc(FIX) + sentence(*fields)))


def test_a_wrong_checksum_is_counted():
    reader = NmeaReader()
    assert not reader.feed(gga(FIX).replace(b"512.", b"513."))
    assert reader.damaged == 1


def test_a_real_module_between_its_ubx_frames(data):
    content = gzip.decompress((data / "paris-2023-240/rovers/belleville.ubx.gz").read_bytes())
    last = NmeaReader(gps_seconds(datetime(2023, 8, 28, 6))).feed(content[-200_000:])[-1]  # it has no RMC
    assert iso_time(last.time_s).startswith("2023-08-28T13:2")
    assert last.place[:2] == pytest.approx((48.87, 2.38), abs=0.01)
    assert len(last.sky) >= 8
