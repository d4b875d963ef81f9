"""How a bit rate is shared between the regional model and the corrections, and how often each goes."""

import math

from formats.message.frames import Spatial, term_count
from formats.message.layout import overhead_bytes, revisions_header_bits, satellites_header_bits
from generator.bases import basis_kind
from generator.encoder.budget import LEAST_SATELLITE_RATE_BIT_S, Budget
from generator.settings import Settings

USED_SHARE = 0.98
LEAST_ISSUE_S = 240
LEAST_REGIONAL_VALID_S = 900
LEAST_SATELLITE_VALID_S = 480
TIME_TERMS = 2
"""A satellite's correction is a line in time."""
SATELLITE_BITS = 22
"""What a useful correction takes. It sets the interval; a larger allowance buys finer corrections."""
REVISION_BITS = 10
LEAST_REVISION_RATE_BIT_S, LEAST_REVISION_PAYLOAD_BYTES = 6, 36
"""On a slower link, or in smaller frames, revisions would crowd out the corrections themselves."""
SATELLITE_HEADER_BYTES = math.ceil(satellites_header_bits(TIME_TERMS + Spatial.GRADIENT_RATES.terms) / 8)
MOST_FADES = 2
"""At once, for one satellite. Each costs a receiver instructions, and a third adds next to nothing."""
PAYLOAD_BYTES_AT_1_BIT_S, PAYLOAD_EXPONENT, LEAST_PAYLOAD_BYTES = 60, 0.22, 34.0
"""A slower link gets a somewhat smaller regional model, much less often: a tenth of the rate, 60 % of the
bytes. The power law is empirical."""

THRIFT = 0.67
"""Beside carrier, the model and each correction make do with this share of their bits. Users of phase lose
more by rare corrections than by coarse ones."""


class Plan:
    def __init__(self, settings: Settings, shares: Budget) -> None:
        rate_bit_s, with_ranges_bit_s = shares.ionosphere_bit_s, shares.ionosphere_bit_s + shares.ranges_bit_s
        self.bytes_s = USED_SHARE * rate_bit_s / 8
        self.frame_bytes = settings.frame_bytes
        self.overhead_bytes = overhead_bytes(settings.key is not None)
        self.satellite_terms = settings.satellite_terms and rate_bit_s >= LEAST_SATELLITE_RATE_BIT_S
        self.group_delay_repair = settings.group_delay_repair
        has_room = self.frame_bytes - self.overhead_bytes >= LEAST_REVISION_PAYLOAD_BYTES
        self.revisions = has_room and rate_bit_s >= LEAST_REVISION_RATE_BIT_S

        # The regional model gets a quarter of 30 bit/s or more, rising to half of 1 bit/s. Range corrections
        # take nothing from that while they can take it from the satellites' terms, since all rests on it.
        self._thrift = THRIFT if shares.carrier_bit_s and settings.degree is None else 1
        regional_bit_s = self._thrift * 0.25 * max(30 / with_ranges_bit_s, 1) ** 0.2 * with_ranges_bit_s
        share = min(regional_bit_s / rate_bit_s, 0.5) if self.satellite_terms else 1
        payload_bytes = PAYLOAD_BYTES_AT_1_BIT_S * math.pow(share * rate_bit_s, PAYLOAD_EXPONENT)
        payload_bytes -= (1 - self._thrift) * (self.overhead_bytes + payload_bytes)
        wanted_bytes = self.overhead_bytes + max(payload_bytes, LEAST_PAYLOAD_BYTES)
        if settings.degree is not None:  # room for the headers, and for about 10 bits a coefficient
            wanted_bytes = max(
                wanted_bytes, 40 + 1.2 * term_count(basis_kind(settings.model), settings.degree)
            )
        self.regional_period_s = whole_minutes_s(min(wanted_bytes, self.frame_bytes) / (share * self.bytes_s))
        self.regional_bytes = min(self.frame_bytes, int(share * self.bytes_s * self.regional_period_s))
        if settings.burst_s:  # every burst has the model, however small that must then be
            self.regional_period_s = settings.burst_s
            least_bytes = self.overhead_bytes + LEAST_PAYLOAD_BYTES
            burst_bytes = max(min(wanted_bytes, share * self.bytes_s * settings.burst_s), least_bytes)
            self.regional_bytes = min(self.frame_bytes, int(burst_bytes))
        self._satellite_bytes_s = self.bytes_s - self.regional_bytes / self.regional_period_s

        self.spare_bytes_s = 0.0
        """What other kinds of frame have lately passed on. It goes to the corrections."""

        self.sends = math.ceil(LEAST_ISSUE_S / self.regional_period_s) if self.satellite_terms else 1
        """How often an issue goes out. Corrections are useless without theirs, so it must survive a loss."""
        self.issue_s = self.sends * self.regional_period_s
        self.regional_valid_s = whole_minutes_s(max(LEAST_REGIONAL_VALID_S, 3 * self.issue_s))

    def satellite_interval_s(self, satellites: int, update_s: int, handover_s: int) -> int:
        """A whole number of the estimator's updates; 0 if no corrections are sent."""
        if not self.satellite_terms:
            return 0
        table_bytes = satellites * (self._thrift * SATELLITE_BITS + REVISION_BITS * self.revisions) / 8
        header_bytes = (
            self.overhead_bytes + SATELLITE_HEADER_BYTES + self.revisions * revisions_header_bits(1) / 8
        )
        frames = math.ceil(table_bytes / (self.frame_bytes - header_bytes))
        interval_s = min((table_bytes + frames * header_bytes) / self.satellite_bytes(1), self.issue_s)
        interval_s = max(interval_s, handover_s / MOST_FADES)
        return update_s * math.ceil(interval_s / update_s)

    def satellite_bytes(self, interval_s: int) -> float:
        return (self._satellite_bytes_s + self.spare_bytes_s) * interval_s


def satellite_valid_s(interval_s: int) -> int:
    """Long enough to outlast one lost frame."""
    return max(LEAST_SATELLITE_VALID_S, 2 * interval_s + 120)


def handover_s(jump_tecu: float) -> int:
    """Long enough that the delay's second difference, second by second, stays well under 1 cm.

    A fade's curvature is its jump over its length squared, hence the root. It is sent in steps of 5 s.
    """
    return min(max(5 * math.ceil(13 * math.sqrt(jump_tecu) / 5), 20), 320)


def whole_minutes_s(time_s: float) -> int:
    return 60 * math.ceil(time_s / 60 - 1e-9)
