"""Ephemeris messages of the five systems, to and from the records of ``Navigation``."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S, KEPLER, STATE_VECTOR, Navigation, Records
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, satellite_of, system_of
from formats.gnss.time import DAY_S, HOUR_S, WEEK_S, gps_seconds
from formats.rtcm.bits import field, pack
from formats.rtcm.framing import message_number
from formats.rtcm.times import ERA_S, gps_from_moscow_s, moscow_from_gps_s, nearest_s

EPHEMERIS_SYSTEMS = {1019: GPS, 1020: GLONASS, 1042: BEIDOU, 1044: QZSS, 1045: GALILEO, 1046: GALILEO}
DATE_MESSAGE = 1013

# name:code:scale, in the order sent. The code is u (unsigned), s (two's complement) or m (sign and magnitude)
# and a width. The scale is a number, or ^n for 2^n, or ^npi for 2^n semicircles. "_" is not used.
_ORBIT = """
    crs_m:s{r} delta_n_rad_s:s16:^-43pi m0_rad:s32:^-31pi cuc_rad:s{c} eccentricity:u32:^-33 cus_rad:s{c}
    sqrt_a:u32:^-19 toe_week_s:u{t} cic_rad:s{c} omega0_rad:s32:^-31pi cis_rad:s{c} i0_rad:s32:^-31pi
    crc_m:s{r} omega_rad:s32:^-31pi omega_dot_rad_s:s24:^-43pi"""
_GPS_ORBIT = _ORBIT.format(r="16:^-5", c="16:^-29", t="16:16")
_GPS_CLOCK = "toc:u16:16 clock_rate_per_s:s8:^-55 clock_rate:s16:^-43 clock_s:s22:^-31"
_GALILEO = f"""
    prn:u6 week:u12 iode:u10 accuracy:u8 i_dot_rad_s:s14:^-43pi toc:u14:60 clock_rate_per_s:s6:^-59
    clock_rate:s21:^-46 clock_s:s31:^-34 {_ORBIT.format(r="16:^-5", c="16:^-29", t="14:60")} tgd_s:s10:^-32"""
_AXES = " ".join(f"v{axis}_km_s:m24:^-20 {axis}_km:m27:^-11 a{axis}_km_s2:m5:^-30" for axis in "xyz")
_TEXTS = {
    1019: f"""prn:u6 week:u10 accuracy:u4 source:u2 i_dot_rad_s:s14:^-43pi iode:u8 {_GPS_CLOCK} tgd2_s:u10
        {_GPS_ORBIT} tgd_s:s8:^-31 health:u6 l2p_flag:u1 long_fit:u1""",
    1020: f"""prn:u6 channel:u5 _:u4 hour:u5 minute:u6 second:u1:30 health:u1 _:u1 toc:u7:900 {_AXES} _:u1
        clock_rate:m11:^-40 _:u2 malfunction:u1 tau_s:m22:^-30 _:u5 age_days:u5 _:u5 day:u11 _:u2 extended:u1
        _:u43 cycle:u5 _:u22 malfunction_5:u1 _:u7""",
    1042: f"""prn:u6 week:u13 accuracy:u4 i_dot_rad_s:s14:^-43pi iode:u5 toc:u17:8 clock_rate_per_s:s11:^-66
        clock_rate:s22:^-50 clock_s:s24:^-33 fit_interval:u5
        {_ORBIT.format(r="18:^-6", c="18:^-31", t="17:8")} tgd_s:s10:1e-10 tgd2_s:s10:1e-10 health:u1""",
    1044: f"""prn:u4 {_GPS_CLOCK} iode:u8 {_GPS_ORBIT} i_dot_rad_s:s14:^-43pi source:u2 week:u10 accuracy:u4
        health:u6 tgd_s:s8:^-31 tgd2_s:u10 fit_interval:u1""",
    1045: f"{_GALILEO} e5a:u3 _:u7",
    1046: f"{_GALILEO} tgd2_s:s10:^-32 e5b:u3 e1:u3 _:u2",
}
_FIRST_WEEK = {GPS: 0, QZSS: 0, GALILEO: 1024, BEIDOU: 1356}
_GALILEO_HEALTH_SHIFTS = {"e1": 0, "e5a": 3, "e5b": 6}
_RANGE_ACCURACIES_M = np.array([2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *2.0 ** np.arange(4, 14)])
_GALILEO_ACCURACIES_M = np.concatenate(
    [[0], np.cumsum(np.repeat([0.01, 0.02, 0.04, 0.16], [50, 25, 25, 25])), np.full(130, -1)]
)
_GLONASS_START_S = gps_seconds(datetime(1996, 1, 1))
_GLONASS_CYCLE_S = 1461 * DAY_S
_MJD_OF_GPS_EPOCH = 44_244


class _Field(NamedTuple):
    name: str
    code: str
    start: int
    width: int
    scale: float

    def read(self, payload: bytes) -> float:
        count, sign = field(payload, self.start, self.width), 1 << self.width - 1
        if self.code != "u" and count >= sign:
            count = count - 2 * sign if self.code == "s" else sign - count
        return count * self.scale

    def count(self, value: float) -> int:
        count, sign = round(value / self.scale), 1 << self.width - 1
        return sign - count if self.code == "m" and count < 0 else count


def _layout(text: str) -> list[_Field]:
    fields, start = [], 12
    for item in text.split():
        name, code, scale = (*item.split(":"), "1")[:3]
        factor = math.pi if scale.endswith("pi") else 1.0
        factor *= 2.0 ** int(scale[1:].removesuffix("pi")) if scale[0] == "^" else float(scale)
        fields.append(_Field(name, code[0], start, int(code[1:]), factor))
        start += fields[-1].width
    return fields


_LAYOUTS = {number: _layout(text) for number, text in _TEXTS.items()}


def _values(payload: bytes, names: tuple[str, ...] = ()) -> dict[str, float]:
    """Empty for a message that is cut or names no satellite."""
    layout = _LAYOUTS[message_number(payload)]
    if 8 * len(payload) < layout[-1].start + layout[-1].width or not layout[0].read(payload):
        return {}
    return {item.name: item.read(payload) for item in layout if not names or item.name in names}


class Date(NamedTuple):
    time_s: float
    """Within hours of when the message was sent, unless the receiver has kept an old ephemeris."""
    certain: bool
    """False if it is known only modulo 1024 weeks."""
    doubt_s: int = 0
    """What to add if the message has the week of sending, as satellites give it, and not its own."""


def date_of(payload: bytes) -> Date | None:
    """What an ephemeris or message 1013 says of the date."""
    number = message_number(payload)
    if number == DATE_MESSAGE and (days := field(payload, 24, 16) - _MJD_OF_GPS_EPOCH) > 0:
        return Date(days * DAY_S + field(payload, 40, 17), True)
    if number not in _LAYOUTS:
        return None
    values = _values(payload, ("week", "toc", "day", "extended", "cycle"))
    system = EPHEMERIS_SYSTEMS[number]
    if values and system != GLONASS:
        time_s = (values["week"] + _FIRST_WEEK[system]) * WEEK_S + values["toc"]
        certain = system in (GALILEO, BEIDOU)
        # GPS and QZSS send an ephemeris before its time, and the other two after it.
        doubt_s = (
            -WEEK_S * (values["toc"] >= WEEK_S - 3 * HOUR_S) if certain else WEEK_S * (values["toc"] < HOUR_S)
        )
        return Date(time_s, certain, doubt_s) if values["week"] or not certain else None
    if values and values["extended"] and values["cycle"] and values["day"]:
        day_s = _GLONASS_START_S + (values["cycle"] - 1) * _GLONASS_CYCLE_S + (values["day"] - 1) * DAY_S
        return Date(gps_from_moscow_s(day_s + values["toc"]), True)
    return None


def decode_ephemerides(dated_payloads: Iterable[tuple[bytes, float]]) -> Navigation:
    """From messages, each with the time at which it was heard. A record keeps the first such time."""
    kepler: dict[tuple[float, ...], tuple[float, ...]] = {}
    glonass: dict[tuple[float, ...], tuple[float, ...]] = {}
    ordered = sorted(dated_payloads, key=lambda dated: dated[1])
    messages = [(message_number(each), values, at_s) for each, at_s in ordered if (values := _values(each))]
    _heed_malfunctions([values for number, values, _ in messages if number == 1020])
    for number, values, heard_s in messages:
        values["sat"] = satellite_of(EPHEMERIS_SYSTEMS[number], int(values["prn"]))
        if number == 1020:
            values = _glonass_values(values, heard_s)
            sent = {"sent_s": (heard_s - float(leap_seconds(heard_s))) % WEEK_S}
            glonass.setdefault(_record(values, STATE_VECTOR), _record(values | sent, STATE_VECTOR))
        else:
            values = _kepler_values(values, number, heard_s)
            sent = {"sent_week_s": values["toc"] + heard_s - values["toc_s"]}  # in the record's own week
            kepler.setdefault(_record(values, KEPLER), _record(values | sent, KEPLER))
    return Navigation(
        kepler=np.array(list(kepler.values()), KEPLER), glonass=np.array(list(glonass.values()), STATE_VECTOR)
    ).merged()


def _heed_malfunctions(messages: list[dict[str, float]]) -> None:
    """GLONASS raises ln, in strings 3 and 5, sooner than Bn. But some receivers fill the third string's with
    noise, which shows in that many satellites have it there alone."""
    for values in messages:
        values["health"] = max(values["health"], values["malfunction_5"] * values["extended"])
    alone = [values for values in messages if values["malfunction"] > values["health"]]
    if len({values["prn"] for values in alone}) <= 2:
        for values in alone:
            values["health"] = 1


def _record(values: dict[str, float], dtype: np.dtype[np.void]) -> tuple[float, ...]:
    return tuple(values.get(name, 0.0) for name in dtype.names or ())


def _kepler_values(values: dict[str, float], number: int, near_s: float) -> dict[str, float]:
    system = EPHEMERIS_SYSTEMS[number]
    toc_s = (values["week"] + _FIRST_WEEK[system]) * WEEK_S + values["toc"]
    if system in (GPS, QZSS):
        toc_s = nearest_s(toc_s, ERA_S, near_s)
    # Around a week's end, some receivers give the week of sending and others that of the ephemeris.
    if (
        abs(abs(toc_s - near_s) - WEEK_S) < DAY_S / 4
        and abs(values["toc"] - WEEK_S / 2) > WEEK_S / 2 - DAY_S / 4
    ):
        toc_s = nearest_s(toc_s, WEEK_S, near_s)
    values["week"] = toc_s // WEEK_S - (_FIRST_WEEK[BEIDOU] if system == BEIDOU else 0)
    values["toc_s"] = toc_s + (BEIDOU_BEHIND_GPS_S if system == BEIDOU else 0)
    values["accuracy_m"] = _accuracies_m(system)[int(values["accuracy"])]
    if system == GPS:
        values["fit_interval"] = 0 if values["long_fit"] else 4
    if system == GALILEO:  # RINEX has the validity bit below the two health bits; RTCM has it after them
        values["source"] = 258 if number == 1045 else 517
        values["health"] = sum(
            int(values.get(name, 0)) << shift for name, shift in _GALILEO_HEALTH_SHIFTS.items()
        )
    return values


def _glonass_values(values: dict[str, float], near_s: float) -> dict[str, float]:
    moscow_s = moscow_from_gps_s(near_s)
    sent_s = 3600 * values["hour"] + 60 * values["minute"] + values["second"]
    stated_s = nearest_s(_GLONASS_START_S + (values["day"] - 1) * DAY_S + sent_s, _GLONASS_CYCLE_S, moscow_s)
    if values["day"] and abs(stated_s - moscow_s) < WEEK_S:  # receivers repeat what they heard a day ago
        moscow_s = stated_s
    values["toc_s"] = gps_from_moscow_s(nearest_s(values["toc"], DAY_S, moscow_s))
    values["clock_s"] = -values["tau_s"]
    values["channel"] -= 7
    return values


def _accuracies_m(system: int) -> np.ndarray[tuple[int, ...], np.dtype[np.float64]]:
    return _GALILEO_ACCURACIES_M if system == GALILEO else _RANGE_ACCURACIES_M


def encode_ephemeris(record: np.void, sent_s: float | None = None) -> bytes:
    """The payload for one record. Raises ValueError for a value that its field cannot hold."""
    return pack_ephemeris(*ephemeris_counts(record, sent_s))


def ephemeris_counts(record: np.void, sent_s: float | None = None) -> tuple[int, dict[str, int]]:
    """A record's message number and integers. Satellites send the week of ``sent_s``, not the record's."""
    values = {name: float(record[name]) for name in record.dtype.names or ()}
    system, values["prn"] = divmod(int(record["sat"]), 64)
    number = next(number for number, owner in EPHEMERIS_SYSTEMS.items() if owner == system)
    if system == GLONASS:
        cycle, cycle_s = divmod(moscow_from_gps_s(values["toc_s"]) - _GLONASS_START_S, _GLONASS_CYCLE_S)
        day, toc = divmod(cycle_s, DAY_S)
        values |= {"cycle": cycle + 1, "day": day + 1, "toc": toc, "hour": toc // 3600, "extended": 1}
        values |= {"minute": toc // 60 % 60, "tau_s": -values["clock_s"], "channel": values["channel"] + 7}
    else:
        behind_s = BEIDOU_BEHIND_GPS_S if system == BEIDOU else 0
        values["toc"] = (values["toc_s"] - behind_s) % WEEK_S
        week = ((values["toc_s"] if sent_s is None else sent_s) - behind_s) // WEEK_S
        if system == BEIDOU:  # an age that names nothing; some files hold B-CNAV's longer issue there
            values["iode"] %= 32
        values["week"] = week - _FIRST_WEEK[system] if _FIRST_WEEK[system] else week % 1024
        values["accuracy"] = int(np.abs(_accuracies_m(system) - values["accuracy_m"]).argmin())
        values["fit_interval"] = values["fit_interval"] % 32 if system == BEIDOU else 0
    if system == GALILEO:
        number = 1045 if int(values["source"]) & 2 else 1046
        values |= {name: int(values["health"]) >> shift & 7 for name, shift in _GALILEO_HEALTH_SHIFTS.items()}
    return number, {item.name: item.count(values.get(item.name, 0)) for item in _LAYOUTS[number]}


def round_as_sent(records: Records) -> None:
    """Round orbits and clocks, in place, to the steps in which satellites send them."""
    for number, system in EPHEMERIS_SYSTEMS.items():
        own = system_of(records["sat"]) == system
        for item in _LAYOUTS[number]:
            name = "clock_s" if item.name == "tau_s" else item.name
            if item.scale < 1 and name in (records.dtype.names or ()):
                records[name][own] = np.rint(records[name][own] / item.scale) * item.scale


def pack_ephemeris(number: int, counts: Mapping[str, int]) -> bytes:
    """The payload with these integers in its fields, and 0 in those that are not named."""
    named = ((0 if item.name == "_" else counts.get(item.name, 0), item.width) for item in _LAYOUTS[number])
    return pack([(number, 12), *named])
