"""From files to a correction stream."""

import os
from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import datetime

from formats.errors import IonocastError, argument, notes
from formats.files.atomic import write_atomic
from formats.files.detect import Kind
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike
from formats.gnss.time import DAY_S, iso_time
from formats.products.antex import read_antex
from formats.state import load_state, save_state, set_aside
from generator.encoder.budget import LEAST_CARRIER_RATE_BIT_S, allows_carrier, range_rate_bit_s
from generator.engine import STEP_S, Generator
from generator.orbits import Orbits
from generator.quality.ledger import sum_up
from generator.quality.policy import DATUM_M
from generator.settings import Settings
from generator.verdict import Scope, Verdict
from ionocast.executor import encoding_aside
from ionocast.inputs import Inputs, gather
from ionocast.progress import progress

__all__ = ["GeneratedStream", "Settings", "Verdict", "generate"]

_SOURCES = {"table": "a table", "sinex": "SINEX", "header": "the observations' own header or log"}


class GeneratedStream(bytes):
    """A stream's bytes. ``verdicts`` has all that was distrusted on the way, in order of time."""

    verdicts: tuple[Verdict, ...] = ()


@writes("output", "state")
def generate(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    settings: Settings | None = None,
    state: PathLike | None = None,
    bounds: str | tuple[float, float, float, float] | None = None,
    time: str | datetime | None = None,
    interpolation: str = "rotated",
    workers: int | None = None,
    scheduler: str | None = None,
    antex: PathLike | None = None,
) -> GeneratedStream:
    """The stream for some reference stations' files, also written to ``output`` if that is given.

    ``state`` is a file that carries what was learned from one run to the next; it need not exist yet.
    ``antex`` has the antennas' calibrations; such a file may also be among the ``inputs``.

    Without observations, the input may be vertical TEC: IONEX maps, station tables or Pivot exports. Only
    those use ``bounds`` (south, north, west, east), ``time`` and ``interpolation``, as :func:`fit` does.
    """
    if antex is not None:
        read_antex(antex)  # a file that was asked for must be sound, while a bad input is only skipped
        inputs = [*([inputs] if isinstance(inputs, str | os.PathLike) else inputs), antex]
    settings, found = settings or Settings(), gather(inputs)
    vertical = [path for kind in (Kind.IONEX, Kind.PIVOT, Kind.TABLE) for path in found.files[kind]]
    generator = None
    if vertical and not found.stations:
        from ionocast.methods import stream_from_vertical

        for name, value in (("state", state), ("burst_s", settings.burst_s), ("anchor", settings.anchor)):
            if value is not None:
                raise IonocastError(
                    f"{argument(name)} is for station observations, and the input has none; leave it out"
                )
        stream = stream_from_vertical(
            vertical, settings, bounds=bounds, time=time, interpolation=interpolation
        )
    else:
        if found.stations and (bounds is not None or time is not None):
            raise IonocastError(
                f"{argument('bounds')} and {argument('time')} are for maps and tables; "
                f"with observations, the stations and {argument('reach_km')} "
                "set the area"
            )
        settings = _as_input_allows(settings, found)
        generator = _generator(settings, state, found.stations)
        stream = _from_stations(found, generator, settings, workers, scheduler)
    if output is not None:
        write_atomic(output, stream)
    if generator and state is not None:  # last, so that a run whose stream is lost can be made again
        save_state(state, generator.state())
    result = GeneratedStream(stream)
    result.verdicts = tuple(generator.ledger.history()) if generator else ()
    return result


def _as_input_allows(settings: Settings, found: Inputs) -> Settings:
    """Without ephemerides there are no range corrections, and the ionosphere gets their share of the rate."""
    if settings.anchor is not None:
        settings = replace(settings, anchor=found.station(settings.anchor))
    has_ephemerides = any(found.files[kind] for kind in (Kind.NAVIGATION, Kind.RTCM, Kind.UBX))
    if settings.ranges and found.files[Kind.SP3] and not has_ephemerides:
        notes.info("range corrections need broadcast ephemerides; add a navigation file to send them")
        return replace(settings, ranges=False)
    return settings


def _note_ranges(generator: Generator, settings: Settings, found: Inputs) -> None:
    """Users get their positions in the stations' frame, so the operator must know where that is."""
    survey = generator.survey
    if not settings.ranges:
        return
    if not range_rate_bit_s(settings):
        notes.info(f"{argument('rate_bit_s', settings.rate_bit_s)} leaves no room for range corrections")
    elif survey.frame_m is None:
        notes.warning(
            "no range corrections are sent: no station has the open code on L1 and two phases for five "
            "satellites that have ephemerides; check the stations' signals and the navigation files"
        )
    elif survey.frame_is_stated:
        offset_m, sigma_m = survey.frame_m
        sources: dict[str, list[str]] = {}
        for name in survey.believed:
            source = found.position_source(name) if name in found.stations else "state"
            sources.setdefault(_SOURCES.get(source, "the state file"), []).append(name)
        believed = " and ".join(f"{_some(names)} (from {source})" for source, names in sources.items())
        doubtful = offset_m - sigma_m * (_SOURCES["header"] not in sources) > DATUM_M
        advice = ". No datum is that far off" * doubtful
        advice += ". A header may be metres off" * (_SOURCES["header"] in sources)
        advice += "; give surveyed ones in a table or SINEX file" * bool(advice)
        (notes.warning if doubtful else notes.info)(
            f"the stations' frame lies {offset_m:.1f} m from that of the orbits, with a sigma of "
            f"{sigma_m:.1f} m. It is that of the coordinates of {believed}: users get their positions in it, "
            f"and inherit any error of it, which their sigma does not show{advice}"
        )
    else:
        notes.warning(
            f"no station has stated coordinates, so range corrections rest on the stations' own fixes, which "
            f"are good to {survey.frame_m[1]:.1f} m; give surveyed ones in a table or SINEX file"
        )


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _note_carrier(generator: Generator, settings: Settings) -> None:
    carrier = generator.carrier
    if not (settings.carrier and settings.ranges):
        return
    if not allows_carrier(settings):
        notes.info(f"carrier corrections need {argument('rate_bit_s', LEAST_CARRIER_RATE_BIT_S)} or more")
    elif not carrier.served:
        notes.info("no carrier corrections are sent: they need a sound station with surveyed coordinates")


def _generator(settings: Settings, state: PathLike | None, stations: Collection[str]) -> Generator:
    generator = Generator(settings, Orbits())
    if state is not None and (saved := load_state(state)) is not None:
        try:
            generator.restore(saved, stations)
        except ValueError as error:
            set_aside(state, str(error))
    return generator


def _from_stations(
    found: Inputs, generator: Generator, settings: Settings, workers: int | None, scheduler: str | None
) -> bytes:
    stream, restored_s = bytearray(), generator.time_s
    first_s: int | None = None
    used: set[str] = set()

    def stepped() -> None:
        nonlocal first_s
        first_s = first_s or generator.time_s
        used.update(generator.estimator.used)
        advance(1)

    def adopt_refusals() -> None:
        while found.refusals:
            generator.ledger.adopt(generator.time_s or 0, *found.refusals.popitem())

    for stations in found.slant_tec_by_day(workers=workers, scheduler=scheduler):
        start_s = min(series.time_s[0] for series in stations)
        end_s = max(series.time_s[-1] for series in stations)
        if restored_s and start_s <= restored_s < end_s:
            notes.warning(f"the state already holds the data up to {iso_time(restored_s)}; those are skipped")
        adopt_refusals()
        generator.orbits = found.orbits_on(start_s // DAY_S * DAY_S)
        with (
            encoding_aside(workers, end_s - start_s) as executor,
            progress(f"Generating {iso_time(start_s)[:10]}", (end_s - start_s) / STEP_S) as advance,
        ):
            stream += generator.replay(stations, executor.start, stepped)[0]
        del stations  # before the next day is read
    adopt_refusals()
    if restored_s and first_s is None:
        raise IonocastError(
            f"the state is from {iso_time(restored_s)}, after all of the input; "
            "give later observations, or another state file"
        )
    span_s = (generator.time_s or 0) - (first_s or 0)
    if not stream:
        whole = (
            each for each in generator.ledger.history() if each.scope == Scope.DATA and not each.satellite
        )
        if (aside := {each.station: each.cause for each in whole}) and used <= aside.keys():
            raise IonocastError("no station is of use: " + "; ".join(f"{k}: {v}" for k, v in aside.items()))
        raise IonocastError(
            f"{span_s} s of observations are too few for one frame at {settings.rate_bit_s:g} bit/s; "
            f"give a longer span or a higher {argument('rate_bit_s')}"
        )
    notes.info(
        f"{len(stream):,} bytes, {8 * len(stream) / span_s:.1f} bit/s, from {len(used)} "
        f"station{'s' * (len(used) != 1)}, {iso_time(first_s or 0)} to {iso_time(generator.time_s or 0)}"
    )
    _note_ranges(generator, settings, found)
    _note_carrier(generator, settings)
    sum_up(generator.ledger.history())
    return bytes(stream)
