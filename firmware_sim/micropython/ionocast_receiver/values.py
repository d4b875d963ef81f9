"""What the caller gives and gets: rays, results, and their units and names."""

from ionocast_receiver.arithmetic import _divide, _mul, _signed
from ionocast_receiver.constants import (
    _L1_M_PER_TECU_Q30,
    _ONE,
    _WORD,
    ANY_SENDER,
    BAD_INPUT,
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
)


def turns_q32(deg_e7: int) -> int:
    """An angle from -360 to 360 degrees, given in 1e-7 degrees as many GNSS modules do."""
    return _signed(deg_e7 * 1281023894 >> 30, 32)


def _turns_from_mdeg(mdeg: int) -> int:
    size_q32 = abs(mdeg) * (11930 * 8192 + 3807) >> 13
    return _signed(-size_q32 if mdeg < 0 else size_q32, 32)


def gps_time_s(week: int, time_of_week_s: int) -> int:
    """From the whole GPS week since 1980, not the ten bits that are broadcast."""
    return 604800 * week + time_of_week_s


def satellite_number(system: int, prn: int) -> int:
    """GLONASS goes by slot. J01 is PRN 1 or 193."""
    return 64 * system + (prn & 63 if system == QZSS else prn)


def glonass_name(utc_time_of_day_s: int) -> int:
    """The name of the ephemeris with this reference time: tb, the quarter hour of the Moscow day."""
    return (utc_time_of_day_s + 10800) // 900 % 96


def beidou_name(toe_s: int) -> int:
    """The name of the ephemeris whose toe is this second of the BeiDou week."""
    return toe_s // 720 % 240


def satellite_from_ubx(gnss_id: int, sv_id: int) -> int:
    """The satellite for a gnssId and svId of UBX. One that no stream corrects, such as SBAS, gives 0."""
    system = {0: GPS, 2: GALILEO, 3: BEIDOU, 5: QZSS, 6: GLONASS}.get(gnss_id)
    return 64 * system + sv_id if system is not None and 1 <= sv_id <= 63 else 0


def _name_in(names: str, number: int) -> str:
    words = names.split()
    return words[number] if 0 <= number < len(words) else "?"


def status_name(status: int) -> str:
    return _name_in(
        "ok klobuchar no_message expired outside_area below_mask outside_extent no_satellite implausible "
        "bad_input do_not_use other_ephemeris",
        status,
    )


def event_name(event: int) -> str:
    return _name_in(
        "no_frame accepted repeat unknown malformed unauthentic other_sender other_kind replayed untimely "
        "no_base no_room",
        event,
    )


class Ray:
    """A satellite is 64 system + PRN, with GPS 0, GLONASS 1, Galileo 2, BeiDou 3 and QZSS 4.

    Satellite 0 asks for the regional model alone. Latitude is geodetic, and azimuth clockwise from north.
    """

    def __init__(
        self,
        time_s: int,
        time_ms: int,
        satellite: int,
        lat_turns_q32: int,
        lon_turns_q32: int,
        height_m: int,
        azimuth_turns_q32: int,
        elevation_turns_q32: int,
    ) -> None:
        self.time_s, self.time_ms, self.satellite = time_s, time_ms, satellite
        self.lat_turns_q32, self.lon_turns_q32, self.height_m = lat_turns_q32, lon_turns_q32, height_m
        self.azimuth_turns_q32, self.elevation_turns_q32 = azimuth_turns_q32, elevation_turns_q32

    def set_look(self, azimuth_mdeg: int, elevation_mdeg: int) -> None:
        """In thousandths of a degree. An angle beyond 360 or 90 degrees makes the ray BAD_INPUT."""
        self.azimuth_turns_q32, self.elevation_turns_q32 = 0, -2 * _ONE
        if abs(azimuth_mdeg) <= 360000 and abs(elevation_mdeg) <= 90000:
            self.azimuth_turns_q32 = _turns_from_mdeg(azimuth_mdeg)
            self.elevation_turns_q32 = _turns_from_mdeg(elevation_mdeg)

    def _is_sound(self) -> bool:
        return (
            0 <= self.time_s <= _WORD
            and 0 <= self.time_ms < 1000
            and 0 <= self.satellite <= 511
            and abs(self.lat_turns_q32) <= _ONE
            and abs(self.elevation_turns_q32) <= _ONE
            and -5000 <= self.height_m <= 45000
        )

    def _ms_since(self, time_s: int) -> int:
        return (self.time_s - time_s) * 1000 + self.time_ms


class Result:
    """Subtract the delay from code, and add it to carrier phase. A refusal's values are all 0."""

    own_share_q16 = 0  # of `delay`: how much of it rests on the satellite's own terms, from 0 to 65536
    arc = 0  # of `phase_delay`: when it differs from the satellite's last, the level has started anew

    def __init__(
        self,
        status: int,
        stec_tecu_q16: int = 0,
        sigma_tecu_q16: int = 0,
        m_per_tecu_q30: int = _L1_M_PER_TECU_Q30,
    ) -> None:
        self.status, self.stec_tecu_q16, self.sigma_tecu_q16 = status, stec_tecu_q16, sigma_tecu_q16
        self.delay_m_q16 = _mul(stec_tecu_q16, m_per_tecu_q30)
        self.sigma_m_q16 = _mul(sigma_tecu_q16, m_per_tecu_q30)

    def on_carrier(self, carrier_khz: int) -> "Result":
        """The same result with its metres on another carrier than L1, from 650 MHz to 100 GHz."""
        if not 650000 <= carrier_khz <= 100000000:
            return Result(BAD_INPUT, self.stec_tecu_q16, self.sigma_tecu_q16, 0)
        ratio_q30 = _divide(12696456, 20 * carrier_khz)  # 1 TECU is 1 m on 634.82 MHz
        result = Result(self.status, self.stec_tecu_q16, self.sigma_tecu_q16, _mul(ratio_q30, ratio_q30))
        result.own_share_q16, result.arc = self.own_share_q16, self.arc
        return result


class Range:
    """Subtract the correction, the troposphere and the delay from a pseudorange. A refusal has zeros.

    The sigma is the corrected range's, and `ephemeris` is the name that the correction is for.
    """

    def __init__(
        self,
        status: int,
        correction_m_q16: int = 0,
        troposphere_m_q16: int = 0,
        sigma_m_q16: int = 0,
        ephemeris: int = 0,
    ) -> None:
        self.status, self.correction_m_q16, self.troposphere_m_q16 = (
            status,
            correction_m_q16,
            troposphere_m_q16,
        )
        self.sigma_m_q16, self.ephemeris = sigma_m_q16, ephemeris


class Carrier:
    """A reference station's carrier phase for a satellite, as ionocast_carrier_t. A refusal has zeros.

    Subtract the phase and the troposphere from your own phase, and add the delay at the user less that at the
    anchor. Differences between a system's satellites then hold whole cycles.
    """

    phase_cycles_q16 = troposphere_m_q16 = sigma_m_q16 = 0
    gradient_mm_per_km_q16 = 0  # sigma of the vertical L1 delay that is left, by distance from the anchor
    lat_turns_q32 = lon_turns_q32 = 0  # of the anchor in use
    epoch_s = 0  # when the first anchor's phase was measured
    ephemeris = ephemeris_mask = 0  # use the one whose name & ephemeris_mask equals `ephemeris`
    arc = 0  # when it differs from the satellite's last, the whole cycles have started anew

    def __init__(self, status: int) -> None:
        self.status = status


class Reception:
    """What a receiver holds, and how its link is doing. What it does not hold is 0."""

    sender = ANY_SENDER  # this, the stamp and the age are the last admitted frame's
    stamp_s = age_s = 0
    epoch_s = valid_until_s = 0  # of the newest regional model
    lat_turns_q32 = lon_turns_q32 = radius_km = core_sixteenths = mask_deg = 0
    last_skip = 0  # the event of the last frame that was skipped
    clock_lead_s = 0  # now_s less the stamp, at the last frame that had a right key and sender
    clock_is_suspect = False  # that frame was untimely: check the week, the leap seconds and the link's delay

    def __init__(self) -> None:
        self.corrected: set[int] = set()  # satellites with an ionospheric correction of their own,
        self.ranged: set[int] = set()  # with a range correction,
        self.marked: set[int] = set()  # and marked "do not use"
