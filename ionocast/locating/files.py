"""A receiver's log and a stream in; a track out."""

import math
import os
from collections.abc import Iterable, Iterator

import numpy as np

from formats.arrays import Floats
from formats.errors import IonocastError, argument, check_range, notes
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike
from formats.gnss.satellites import SYSTEM_NAMES, SYSTEMS, system_of
from formats.gnss.time import DAY_S, iso_time
from formats.rtcm.times import ERA_S
from generator.orbits import Orbits
from generator.pseudoranges import Signals, open_signals
from ionocast.inputs import Inputs
from ionocast.locating.choices import MASK_DEG, Choices
from ionocast.locating.locator import Locator, at_their_stamps
from ionocast.locating.track import Source, Tally, Track
from ionocast.locating.writing import MOST_GEOID_M, Piece, Sky, format_of, write_track
from ionocast.receiving.streams import StreamLike, read_stream

_OWN_FIX_M, _FASTEST_M_S = 30.0, 40.0  # a lone module's error, and a car's speed
_NOTED_SHARE = 0.02  # of the epochs; fewer fall-backs are usual where a stream starts


@writes("output")
def locate(
    inputs: PathLike | Iterable[PathLike],
    stream: StreamLike | None = None,
    output: PathLike | None = None,
    *,
    format: str | None = None,
    station: str | None = None,
    code_only: bool = False,
    ranges: bool = True,
    systems: str = SYSTEMS,
    key: bytes | None = None,
    sender: int | None = None,
    carrier: bool = True,
    mask_deg: float = MASK_DEG,
    mask_db_hz: float = 0.0,
    engine: str = "c",
    geoid_m: float | None = None,
) -> Track:
    """A position for each epoch of a receiver's RINEX, UBX or RTCM 3 files, from its first frequency.

    Navigation files must be among the ``inputs``, unless the log has its own ephemerides. The receiver may
    move, and each fix uses only the past. Where ``stream`` (bytes or a file) has no range corrections, or
    ``ranges`` is false, a fix has its ionosphere alone; failing that, Klobuchar's.

    ``output`` is written as ``format``: ``csv``, ``gpx``, ``nmea``, ``kml`` or ``pos``, by default as its
    name ends. Heights above sea level need ``geoid_m``, the geoid's height, or GGA sentences in the log.
    ``station`` chooses among several receivers. ``code_only`` ignores the carrier phase. ``systems`` are
    RINEX letters. With a ``key`` only signed frames count, and with a ``sender`` only that one's.
    Without ``carrier`` the stream's carrier corrections are passed over. Satellites below ``mask_deg``, or
    weaker than ``mask_db_hz``, are left out. The ``engine`` ``cortex-m4`` is the kit's whole tracker in an
    emulator, which takes only UBX or RTCM 3 with its own ephemerides.
    """
    choices = Choices(
        code_only=code_only,
        ranges=ranges,
        systems=systems,
        key=key,
        sender=sender,
        carrier=carrier,
        mask_deg=mask_deg,
        mask_db_hz=mask_db_hz,
    )
    format, tracks = format_of(output, format), list[Track]()
    pieces = track_in_pieces(inputs, stream, choices, station=station, engine=engine, geoid_m=geoid_m)
    if output is None:
        tracks += (piece.track for piece in pieces)
    else:
        write_track(_collected(pieces, tracks), output, format)
    return tracks[0].joined(*tracks[1:])


def track_in_pieces(
    inputs: PathLike | Iterable[PathLike],
    stream: StreamLike | None,
    choices: Choices,
    *,
    station: str | None,
    engine: str,
    geoid_m: float | None,
) -> Iterator[Piece]:
    """As :func:`locate`, in memory that does not grow with the log. Errors come before the first piece."""
    check_range("geoid_m", geoid_m, -MOST_GEOID_M, MOST_GEOID_M)
    if engine not in ("c", "cortex-m4"):
        raise IonocastError(f"there is no engine {engine!r} for positions; choose c or cortex-m4")
    content = b"" if stream is None else read_stream(stream)
    if engine == "cortex-m4":
        from ionocast.locating.emulated import emulated_track

        notes.info(str(track := emulated_track(inputs, content, choices, station)))
        yield Piece(track, geoid_m=geoid_m)
    else:
        yield from _on_the_host(
            inputs, None if stream is None else at_their_stamps(content), choices, station, geoid_m
        )
    if stream is None:
        notes.warning(f"no {argument('stream')} is given, so these are a lone receiver's positions")


def _collected(pieces: Iterable[Piece], tracks: list[Track]) -> Iterator[Piece]:
    for piece in pieces:
        tracks.append(piece.track)
        yield piece


def _on_the_host(
    inputs: PathLike | Iterable[PathLike],
    frames: list[tuple[int, bytes]] | None,
    choices: Choices,
    station: str | None,
    geoid_m: float | None,
) -> Iterator[Piece]:
    stamps_s = [stamp_s for stamp_s, _ in frames or ()]
    found = Inputs(
        [inputs] if isinstance(inputs, str | os.PathLike) else inputs, near_s=min(stamps_s, default=None)
    )
    name = _receiver(found, station)
    geoid_m = found.geoid_m(name) if geoid_m is None else geoid_m
    locator, systems, tally = Locator(choices, frames or ()), _Systems(choices.systems), Tally()
    held: list[Piece] = []
    for observations, orbits in found.chunks(name, first_band=True):
        signals = open_signals(observations, orbits)
        systems.add(signals, orbits)
        track = locator.take(signals, orbits)
        sky = Sky(signals.time_s, locator.positioner.seen, tally.last_s)
        held.append(Piece(track, sky, geoid_m))
        tally.add(track)
        if systems.served:
            yield from held
            held = []
        elif len(held) > 1:  # until it is known that the job can be done at all
            held[-2] = held[-2]._replace(sky=None)
    systems.check(name, tally, found)
    notes.info(str(tally))
    if (own_m := found.own_fix_m(name)) is not None:
        is_anothers(track, sky.before_s, own_m)
    if frames is not None and tally.statuses[Source.NONE : choices.best].sum() > _NOTED_SHARE * tally.epochs:
        notes.warning(_why_fallen_back(locator, stamps_s, tally))


def is_anothers(track: Track, before_s: float | None, own_m: Floats) -> bool:
    """Whether the last fix is far from the module's own, with a note if it is.

    A rover's port may carry its own NMEA, and no measurements but those that a base sent it.
    """
    before_s = track.time_s[-2] if len(track) > 1 else before_s
    if before_s is None or not track.fixed[-1]:
        return False
    apart_m = math.dist(own_m, track.position_ecef_m[-1])
    driven_m = _FASTEST_M_S * (track.time_s[-1] - before_s)  # the sentence may be of the epoch before
    if far := bool(apart_m > _OWN_FIX_M + 5 * track.sigma_m[-1] + driven_m):
        notes.warning(
            f"the fixes lie {apart_m:,.0f} m from the module's own GGA, so the measurements are probably "
            "those of a base that sends it corrections; turn on the module's own RXM-RAWX or MSM"
        )
    return far


def _receiver(found: Inputs, station: str | None) -> str:
    if station is None and len(found.stations) > 1:
        raise IonocastError(
            f"the input has {len(found.stations)} receivers; give one's files, or name it, as in "
            f"{argument('station', found.stations[0])}"
        )
    return found.station(
        station or "".join(found.stations)
    )  # with none, the error says what there is instead


class _Systems:
    """Which of the chosen ones have had pseudoranges, and which of those an ephemeris too."""

    def __init__(self, chosen: str) -> None:
        self._chosen, self._coded, self.served = (
            set(map(SYSTEMS.index, chosen.upper())),
            set[int](),
            set[int](),
        )

    def add(self, signals: Signals, orbits: Orbits) -> None:
        system = system_of(signals.sat)
        rows = np.flatnonzero(
            np.isfinite(signals.range_m) & np.isin(system, list(self._chosen - self.served))
        )
        if len(rows):
            on_air = orbits.broadcast.on_air(signals.sat[rows], signals.time_s[rows]) >= 0
            self._coded.update(np.unique(system[rows]).tolist())
            self.served.update(np.unique(system[rows[on_air]]).tolist())

    def check(self, name: str, tally: Tally, found: Inputs) -> None:
        if not self._coded or tally.first_s is None:
            raise IonocastError(f"{name} has no pseudorange on L1, G1, E1 or B1I from the chosen systems")
        day = iso_time(tally.first_s)[:10]
        if not self.served:
            advice = f"add a RINEX navigation file for {day}"
            if np.any(np.abs(found.navigation.toc_s - ERA_S - tally.first_s) < DAY_S):
                advice = (
                    f"their date, {day}, is 1,024 weeks behind; convert the log again, giving the true date"
                )
            raise IonocastError(f"no broadcast ephemeris fits the observations of {name}; {advice}")
        if lacking := sorted(self._coded - self.served):
            names = " and ".join(SYSTEM_NAMES[each] for each in lacking)
            notes.warning(f"{names} observations are not used: add their navigation file for {day}")


def _why_fallen_back(locator: Locator, stamps_s: list[int], tally: Tally) -> str:
    text = f"some fixes fall back: {locator.positioner.commonest_refusal}"
    first_s, last_s = round(tally.first_s or 0), round(tally.last_s or 0)
    if stamps_s and not min(stamps_s) <= first_s <= last_s <= max(stamps_s):
        spans = (min(stamps_s), max(stamps_s)), (first_s, last_s)
        sent, heard = (" to ".join(map(iso_time, span)) for span in spans)
        text += f"; the stream runs from {sent}, and the observations from {heard}"
    return text
