"""The generator: slant TEC in, frames out, one step at a time. Files and live streams take the same steps."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from formats.arrays import Ints
from generator.carrier.estimator import CarrierEstimator
from generator.encoder.bursts import BurstEncoder
from generator.encoder.encoder import Encoder
from generator.guard import Checked, Guard
from generator.ionosphere.estimator import SILENCE_S, Estimator
from generator.ionosphere.forecast import Forecast
from generator.orbits import Orbits
from generator.quality.ledger import Ledger
from generator.ranges.estimator import RangeEstimator
from generator.ranges.measuring import Gathered, gather, measure
from generator.ranges.survey import Survey
from generator.series import SlantTec
from generator.settings import STEP_S as STEP_S
from generator.settings import Settings
from generator.verdict import Scope

_RANGES = "ranges_"
BATCH_STEPS = 120  # an hour: long enough to be worth sending to another process


_thread_pools = cache(ThreadpoolController)  # finding the libraries is slow


def _one_thread() -> AbstractContextManager[object]:
    """Threads only slow such small matrices down, and their number would change the rounding."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limit


class Stream(NamedTuple):
    """Each stream has estimators of its own, since they follow what its ionosphere, as sent, leaves."""

    encoder: Encoder | BurstEncoder
    ranges: RangeEstimator
    carrier: CarrierEstimator


def _stream(settings: Settings) -> Stream:
    encoder = BurstEncoder(settings, int(settings.burst_s)) if settings.burst_s else Encoder(settings)
    return Stream(encoder, RangeEstimator(), CarrierEstimator(settings.anchor))


class EncoderJob(NamedTuple):
    """Some steps' work for the streams. It holds all that they need, so another process can do it."""

    streams: list[Stream]
    orbits: Orbits
    forecasts: list[Forecast | None]
    unvouched: list[Ints]
    rows: Gathered


class Encoded(NamedTuple):
    streams: list[Stream]
    frames: list[list[bytes]]
    """For each stream."""


Start = Callable[[Callable[[EncoderJob], Encoded], EncoderJob], Callable[[], Encoded]]
"""Starts a job, and gives a function that waits for its result."""


def _encode(batch: EncoderJob) -> Encoded:
    frames: list[list[bytes]] = [[] for _ in batch.streams]
    with _one_thread():
        measured = measure(batch.rows, batch.orbits)
        due = zip(batch.rows.steps_s.tolist(), batch.forecasts, batch.unvouched, measured, strict=True)
        for time_s, forecast, unvouched, rows in due:
            for (encoder, ranges, carrier), own in zip(batch.streams, frames, strict=True):
                now, anchors = None, np.zeros(0, np.int64)
                if rows and encoder.sends_ranges:
                    now = ranges.follow(time_s, batch.rows.sites, rows, batch.orbits.broadcast)
                    if forecast:
                        ranges.distrust(unvouched, time_s)
                    if encoder.allows_carrier:
                        anchors = carrier.follow(time_s, batch.rows, rows, batch.orbits.broadcast, ranges)
                own += encoder.step(time_s, forecast, batch.orbits, ranges, now, carrier, anchors)
    return Encoded(batch.streams, frames)


class Generator:
    def __init__(self, settings: Settings, orbits: Orbits, *, also: Sequence[Settings] = ()) -> None:
        """``also`` asks for further streams from the same estimate; ``replay`` gives them."""
        self.orbits = orbits
        self.time_s: int | None = None
        self.ledger = Ledger()
        self.estimator, self._guard = Estimator(ledger=self.ledger), Guard(self.ledger)
        self._streams = [_stream(each) for each in (settings, *also)]

    def step(self, time_s: int, chunks: Sequence[SlantTec]) -> list[bytes]:
        """Frames stamped ``time_s``, a later multiple of ``STEP_S``, given the rows since the last step."""
        return self._take(_encode(self._batch([self._estimate(time_s, chunks)])))[0]

    @property
    def survey(self) -> Survey:
        """What the ranges have shown of the stations' coordinates."""
        return self._streams[0].ranges.survey

    @property
    def sends_ranges(self) -> bool:
        """Whether the settings and the rate allow for range corrections."""
        return self._streams[0].encoder.sends_ranges

    @property
    def carrier(self) -> CarrierEstimator:
        return self._streams[0].carrier

    @property
    def set_aside(self) -> dict[str, str]:
        """The stations that are not believed at present, and why."""
        return self.ledger.stations_out(self.time_s or 0, Scope.DATA)

    def _estimate(self, time_s: int, chunks: Sequence[SlantTec]) -> Checked:
        self.time_s = time_s
        with _one_thread():
            return self._guard.step(self.estimator, time_s, chunks, self.orbits)

    def _batch(self, steps: Sequence[Checked]) -> EncoderJob:
        forecasts, inputs, unvouched = map(list, zip(*steps, strict=True))
        if not any(stream.encoder.sends_ranges for stream in self._streams):
            inputs = [each._replace(chunks=[]) for each in inputs]
        return EncoderJob(self._streams, self.orbits, forecasts, unvouched, gather(inputs))

    def _take(self, encoded: Encoded) -> list[list[bytes]]:
        self._streams = encoded.streams
        self.ledger.adopt(self.time_s or 0, "", self._streams[0].ranges.ledger.hand_over())
        self.ledger.adopt(self.time_s or 0, " carrier", self.carrier.ledger.hand_over())
        return encoded.frames

    def replay(
        self, stations: Sequence[SlantTec], start: Start = partial, stepped: Callable[[], None] = lambda: None
    ) -> list[bytes]:
        """A stream for each of the settings. One batch is encoded while the next is estimated."""
        streams, due = [bytearray() for _ in self._streams], steps(stations, self.time_s)
        wait: Callable[[], Encoded] | None = None
        while True:
            estimated = []
            for time_s, chunks in islice(due, BATCH_STEPS):
                estimated.append(self._estimate(time_s, chunks))
                stepped()
            if wait:
                for stream, own in zip(streams, self._take(wait()), strict=True):
                    stream += b"".join(own)
            if not estimated:
                return list(map(bytes, streams))
            wait = start(_encode, self._batch(estimated))

    def state(self) -> dict[str, NDArray[Any]]:
        """What has been learned. Any settings can go on from it."""
        ranges = {_RANGES + name: array for name, array in self._streams[0].ranges.state().items()}
        return self.estimator.state() | ranges | {"time_s": np.array(self.time_s or 0)}

    def restore(self, state: Mapping[str, NDArray[Any]], stations: Collection[str] | None = None) -> None:
        """Raises ValueError, and changes nothing, if the arrays are no generator's state.

        ``stations`` are those to come, if they are known; the state's others then leave the area at once.
        """
        estimator, range_estimators = Estimator(ledger=self.ledger), [RangeEstimator() for _ in self._streams]
        ranges = {
            name.removeprefix(_RANGES): array for name, array in state.items() if name.startswith(_RANGES)
        }
        try:
            for range_estimator in range_estimators:
                range_estimator.restore(ranges)
            estimator.restore(dict(state))
            self.time_s = int(state["time_s"]) or None
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise ValueError(f"it holds no generator's state: {error!r}") from error
        if stations is not None:
            estimator.roster.expect_only(stations)
        self.estimator = estimator
        estimator.roster.enter_bursts(self.time_s or 0, self.ledger)
        self._streams = [
            old._replace(ranges=new) for old, new in zip(self._streams, range_estimators, strict=True)
        ]


def steps(stations: Sequence[SlantTec], after_s: int | None = None) -> Iterator[tuple[int, list[SlantTec]]]:
    """Recorded rows as the steps in which they would have come live. Long silences are skipped."""
    times_s = np.unique(np.concatenate([np.unique(series.time_s) for series in stations]))
    due = np.unique(np.ceil(times_s / STEP_S).astype(np.int64))
    # Steps go on for a while after the last row, as they do live, until the estimator falls silent.
    ends_s = STEP_S * np.unique(due[:, None] + np.arange(SILENCE_S // STEP_S + 1))
    last_s = times_s.max(initial=0) + 1  # a time tag may be a little early
    ends_s = ends_s[(ends_s > (after_s or 0)) & (ends_s <= last_s)]
    bounds_s = np.append(after_s or 0, ends_s)
    edges = [np.searchsorted(series.time_s, bounds_s, "right").tolist() for series in stations]
    for index, end_s in enumerate(ends_s.tolist()):
        spans = (slice(*rows[index : index + 2]) for rows in edges)
        yield end_s, [s.rows(span) for s, span in zip(stations, spans, strict=True) if span.stop > span.start]


def replay_many(
    settings: Sequence[Settings],
    orbits: Orbits,
    stations: Sequence[SlantTec],
    start: Start = partial,
    stepped: Callable[[], None] = lambda: None,
) -> list[bytes]:
    """A stream for each of several settings, from one run of the estimator."""
    return Generator(settings[0], orbits, also=settings[1:]).replay(stations, start, stepped)
