"""The span of time that is scored."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats
from formats.errors import IonocastError, argument
from formats.tables.cells import parse_time


class Span(NamedTuple):
    start_s: float = -math.inf
    end_s: float = math.inf

    def holds(self, time_s: Floats) -> Bools:
        return np.asarray((time_s >= self.start_s) & (time_s <= self.end_s))


WHOLE_SPAN = Span()


def parse_span(start: str | datetime | None, end: str | datetime | None) -> Span:
    span = Span(_time_s("start", start, -math.inf), _time_s("end", end, math.inf))
    if span.end_s < span.start_s:
        raise IonocastError(f"{argument('end')} is before {argument('start')}; exchange them")
    return span


def _time_s(name: str, given: str | datetime | None, default_s: float) -> float:
    try:
        return default_s if given is None else parse_time(str(given))
    except ValueError as error:
        raise IonocastError(f"{argument(name)}: {error}") from None
