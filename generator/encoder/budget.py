"""How a bit rate is shared between the ionosphere, the ranges and the carrier."""

from typing import NamedTuple

import numpy as np

from generator.settings import Settings

LEAST_SATELLITE_RATE_BIT_S = 0.75
RANGE_SHARE, MOST_RANGE_BIT_S = 0.5, 7.0
"""A bit buys far more position here than in the ionosphere, until a round takes about two minutes."""
LEAST_RANGE_BIT_S = 0.5
"""With less, an ephemeris would be replaced before its corrections have gone out often."""
LEAST_CARRIER_RATE_BIT_S = 9.0
"""Of all. With less, seven satellites' carrier would go out less than once a minute."""
# By the whole rate: what the carrier leaves to the ionosphere and to the ranges. At first they are only kept
# alive, since carrier at every step gains most. At 30 bit/s they have nearly all that they can use.
_RATES_BIT_S = (12, 30, 60, 120)
_IONOSPHERE_BIT_S = (1.25, 7.8, 18, 23)
_RANGES_BIT_S = (1.25, 6.4, MOST_RANGE_BIT_S, MOST_RANGE_BIT_S)


class Budget(NamedTuple):
    ionosphere_bit_s: float
    ranges_bit_s: float
    carrier_bit_s: float = 0.0


def range_rate_bit_s(settings: Settings) -> float:
    """The ranges' part of a stream without carrier. The ionosphere keeps its satellite terms."""
    most_bit_s = min(MOST_RANGE_BIT_S, settings.rate_bit_s - LEAST_SATELLITE_RATE_BIT_S)
    rate_bit_s = min(RANGE_SHARE * settings.rate_bit_s, most_bit_s)
    return rate_bit_s if settings.ranges and rate_bit_s >= LEAST_RANGE_BIT_S else 0.0


def allows_carrier(settings: Settings) -> bool:
    return settings.carrier and settings.ranges and settings.rate_bit_s >= LEAST_CARRIER_RATE_BIT_S


def budget(settings: Settings, carrier: bool) -> Budget:
    rate_bit_s = settings.rate_bit_s
    if not carrier:
        return Budget(rate_bit_s - range_rate_bit_s(settings), range_rate_bit_s(settings))
    others = [float(np.interp(rate_bit_s, _RATES_BIT_S, each)) for each in (_IONOSPHERE_BIT_S, _RANGES_BIT_S)]
    return Budget(others[0], others[1], rate_bit_s - sum(others))
