import csv
import gzip
import io
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from formats.errors import IonocastError
from formats.gnss.time import gps_seconds
from formats.tables.cells import parse_number, parse_time
from formats.tables.reading import parse_table, read_table
from formats.tables.writing import csv_text, format_numbers, format_times

CLEAN = "time,sat,lat_deg,height_m\n2021-01-25T12:00:00,G05,52.125,1234.5\n2021-01-25T12:00:30,E11,-4.5,7\n"
COLUMNS = ["time", "sat", "lat_deg", "height_m"]
NOON_S = gps_seconds(datetime(2021, 1, 25, 12))
EXPECTED = [[NOON_S, NOON_S + 30], [5, 139], [52.125, -4.5], [1234.5, 7]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def values(content):
    table = parse_table(content if isinstance(content, bytes) else content.encode(), "t.csv", COLUMNS)
    columns = table.times(), table.satellites(), table.numbers("lat_deg", -90, 90), table.numbers("height_m")
    return [column.tolist() for column in columns]


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Rügen\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "decimal commas": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234,5", "1.234,5"),
    "quoted decimal commas": CLEAN.replace("52.125", '"52,125"')
    .replace("-4.5", '"-4,5"')
    .replace("1234.5", '"1234,5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   ").replace("T12", " 12"),
    "padding": CLEAN.replace(",", " , "),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "title, gaps and comments": "Rays, by time\n\n" + CLEAN.replace("\n", "\n,,,\n# seen\n"),
    "commented header": "# " + CLEAN,
    "empty last column": CLEAN.replace("\n", ",\n"),
    "spellings": CLEAN.replace("time,sat,lat_deg,height_m", "GPS Time,SV,Latitude (°),Height [m]"),
    "repeated header": CLEAN.replace(
        "\n2021-01-25T12:00:30", "\ntime,sat,lat_deg,height_m\n2021-01-25T12:00:30"
    ),
    "date and time apart": "date," + CLEAN.replace("T12", ",12"),
    "day first": CLEAN.replace("2021-01-25T", "25.01.2021 "),
    "month first": CLEAN.replace("2021-01-25T", "1/25/2021 ").replace(":00,G", " PM,G"),
    "month name": CLEAN.replace("2021-01-25T", "25 Jan 2021 "),
    "units in cells": CLEAN.replace("1234.5", "1234.5 m"),
    "row of units": CLEAN.replace("height_m\n", "height_m\n,,deg,[m]\n"),
    "zone": CLEAN.replace("12:00:00", "11:59:42Z").replace("12:00:30", "13:00:12+01:00"),
    "spelt zone": CLEAN.replace("T12:00:00", " 11:59:42 UTC").replace("T12:00:30", " 06:30:12 UTC-05:30"),
    "utc column": CLEAN.replace("time", "Time (UTC)").replace("12:00:00", "11:59:42").replace(":30", ":12"),
    "minus sign": CLEAN.replace("-4.5", "\u22124.5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_gives_the_clean_values(form):
    assert values(FORMS[form]) == EXPECTED


def test_a_packed_file_is_read_and_keeps_its_cells_as_typed(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(("Title\n" + SEMICOLONS).encode()))
    table = read_table(tmp_path / "t.gz", COLUMNS)
    assert (table.header, table.cells[2], table.lines.tolist()) == (COLUMNS, ["52,125", "-4,5"], [3, 4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("<!DOCTYPE html><html>", "HTML page"),
        (f"{'     2.11           OBSERVATION DATA':60}RINEX VERSION / TYPE\n", "RINEX observation file"),
        (CLEAN.split("\n", 1)[1], "no header"),
        (CLEAN.replace("lat_deg", "lat_rad"), "line 1: the header lacks lat_deg"),
        (CLEAN.replace("\n", ",lat\n"), "'lat_deg' and 'lat' all mean lat_deg"),
        (CLEAN.replace("52.125", "52,125"), "line 2: 5 cells"),
        (CLEAN.replace(",7\n", "\n"), "line 3: 3 cells"),
        (CLEAN.replace("-4.5", "95"), "line 3: lat_deg is 95; it must be from -90 to 90"),
        (CLEAN.replace("-4.5", ""), "line 3: lat_deg: the cell is empty"),
        (CLEAN.replace("-4.5", "nan"), "line 3: lat_deg: 'nan' is not a number"),
        (CLEAN.replace("1234.5", "1_234"), "line 2: height_m: '1_234' is not a number"),
        (CLEAN.replace("1234.5", '"1,234"'), "decimal mark or thousands"),
        (SEMICOLONS.replace("1234,5", "1.234"), "decimal mark or thousands"),
        (CLEAN.replace("E11", '"E11'), "line 3: a quote is not closed"),
        (CLEAN.replace("E11", "X11"), "line 3: sat: 'X11' is not a satellite"),
        (CLEAN.replace("2021-01-25T", "02/01/2021 "), "the day or the month first"),
        (CLEAN.replace("2021-01-25T12:00:00", "44221.5"), "line 2: time: .* spreadsheet's day number"),
        (CLEAN.replace("1234.5", "1.2 km"), "line 2: height_m: '1.2 km' is not a number"),
        (CLEAN.replace("height_m\n", "height_m\n,,rad,m\n"), "line 2"),
        (CLEAN.replace("01-25", "02-30"), "no such time"),
    ],
)
def test_a_fault_is_named_with_its_line(content, message):
    with pytest.raises(IonocastError, match=message):
        values(content)


def test_a_table_cut_in_its_last_number_gives_no_half_number():
    whole = "time,sat,lat_deg,height_m\n" + "2021-01-25T12:00:00,G05,52.125,1234.56\n" * 40
    assert values(whole.rstrip())[3][-1] == 1234.56
    for lost in range(2, 8):
        with pytest.raises(IonocastError, match="line 41: the file seems cut"):
            values(whole[:-lost])


@given(st.sampled_from(sorted(FORMS)), st.integers(0, 300), st.integers(0, 9), st.binary(max_size=4))
def test_damage_gives_finite_values_or_a_message(form, at, lost, added):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    at %= len(content)
    try:
        assert np.isfinite(values(content[:at] + added + content[at + lost :])).all()
    except IonocastError as error:
        assert "t.csv" in str(error)


@given(st.decimals(-(10**7), 10**7, places=4), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers(number, marks):
    assert parse_number(f"{number:,f}".translate(str.maketrans(",.", marks)), None) == float(number)


@given(st.datetimes(datetime(1980, 1, 6), datetime(2100, 1, 1)))
def test_times_survive_writing_and_reading(moment):
    time_s = gps_seconds(moment)
    assert parse_time(format_times(np.array([time_s]))[0]) == pytest.approx(time_s, abs=1e-5)


def test_formulas_stay_text_and_numbers_stay_numbers():
    text = csv_text(
        {"=name": ["=1+1", "@x", "-2+3", "a,b"], "v": format_numbers(np.array([-1.5, np.nan, -1e-9, 2]), 2)}
    )
    assert text == "'=name,v\n'=1+1,-1.50\n'@x,\n'-2+3,0.00\n\"a,b\",2.00\n"


@given(st.lists(st.text(st.sampled_from('ab,"\n\r =+-@1.;'), max_size=6), min_size=1, max_size=5))
def test_written_cells_come_back_through_the_standard_reader(cells):
    rows = list(csv.reader(io.StringIO(csv_text({"a": cells, "b": cells}), newline="")))[1:]
    assert [row[0].removeprefix("'") for row in rows] == cells
    assert not any(row[0].lstrip().startswith(("=", "@")) for row in rows)


def test_a_row_of_totals_is_no_station_and_sigma_may_be_spelt_out():
    table = parse_table(b"Station,Sigma (m)\nA,1\nB,2\nTotal,3\n", "t.csv", ["station"])
    assert table.numbers("sigma_m").tolist() == [1, 2, 3]
    with pytest.raises(IonocastError, match="line 4: 'Total' sums up"):
        table.texts("station")
