"""The header's conversions of time, angles, satellites and the names of ephemerides."""

from datetime import datetime

from formats.gnss.satellites import satellite_number
from formats.vectors import command
from tests.vectors.script import case


@case("helpers")
def gps_time(s):
    """The week is the whole one since 1980, on both sides of each rollover of its ten bits."""
    for week, second, date in (
        (0, 0, "1980-01-06"),
        (1023, 604799, "1999-08-21T23:59:59"),
        (1024, 0, "1999-08-22"),
        (2048, 1, "2019-04-07T00:00:01"),
        (2369, 43200, "2025-06-01T12:00"),
        (4096, 0, "2058-07-07"),
    ):
        expected_s = (datetime.fromisoformat(date) - datetime(1980, 1, 6)).total_seconds()
        assert s.ask(command("time", week, second)) == (expected_s,)


def _assert_turns(replies, angles_deg):
    for turns_q32, angle_deg in zip(replies, angles_deg, strict=True):
        assert abs((turns_q32 * 360 / 2**32 - angle_deg + 180) % 360 - 180) < 4e-7


@case("helpers")
def angles(s):
    """Latitudes and longitudes come in 1e-7 degrees."""
    for angle_deg in (0, 1e-7, 52.1234567, -33.5, 90, -90, 179.9999999, -180):
        _assert_turns(s.ask(command("turns", round(angle_deg * 1e7))), [angle_deg])
    s.say("A direction comes in thousandths of a degree, all round the sky.")
    for look_deg in ((0, 0), (135, 40.001), (214.749, 5), (270, 90), (359.999, -90), (-90, 30), (360, 1)):
        replies = s.ask(command("look", *(round(1000 * deg) for deg in look_deg)))
        _assert_turns(replies, look_deg)
        assert abs(replies[1]) <= 2**30
    s.say("One in a finer unit, or out of range, gets an elevation that every call refuses.")
    for look in ((2_700_000_000 - 2**32, 400_000_000), (360_001, 0), (0, 90_001)):
        assert s.ask(command("look", *look)) == (0, -(2**31))


@case("helpers")
def satellite_numbers(s):
    """By system and PRN. QZSS's PRNs may count from 1 or from 193."""
    for system, prn, name in (
        (0, 5, "G05"),
        (1, 24, "R24"),
        (2, 36, "E36"),
        (3, 63, "C63"),
        (4, 2, "J02"),
        (4, 194, "J02"),
    ):
        assert s.ask(command("satellite", system, prn)) == (satellite_number(name),)
    s.say("By UBX's gnssId and svId. SBAS, IMES, NavIC and an unknown GLONASS slot have none.")
    for gnss_id, letter in enumerate("G-EC-JR-"):
        assert s.ask(command("ubx", gnss_id, 5)) == (0 if letter == "-" else satellite_number(f"{letter}05"),)
    assert s.ask("ubx 6 255") == s.ask("ubx 0 0") == (0,)


@case("helpers")
def ephemeris_names(s):
    """GLONASS's is the quarter hour in Moscow, three hours ahead of UTC. BeiDou's wraps after two days."""
    for utc_s, tb, toe_s, name in (
        (900, 13, 0, 0),
        (74700, 95, 3600, 5),
        (76500, 1, 172800, 0),
        (85500, 11, 601200, 115),
    ):
        assert s.ask(command("names", utc_s, toe_s)) == (tb, name)
