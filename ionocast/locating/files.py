"""A receiver's log and a stream in; a track out."""

from collections.abc import Iterable

import numpy as np

from formats.errors import IonocastError, argument, notes
from formats.files.atomic import write_atomic
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike
from formats.gnss.satellites import SYSTEM_NAMES, SYSTEMS, system_of
from formats.gnss.time import iso_time
from formats.message import scan
from generator.orbits import Orbits
from generator.pseudoranges import Signals, open_signals
from ionocast.inputs import Inputs, gather
from ionocast.locating.choices import MASK_DEG, Choices
from ionocast.locating.emulated import emulated_track
from ionocast.locating.locator import Locator, at_their_stamps
from ionocast.locating.track import Track
from ionocast.locating.writing import WRITERS, format_of
from ionocast.receiving.streams import StreamLike, read_stream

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
) -> Track:
    """A position for each epoch of a receiver's RINEX, UBX or RTCM 3 files, from its first frequency.

    Navigation files must be among the ``inputs``, unless the log has its own ephemerides. The receiver may
    move, and each fix uses only the past. Where ``stream`` (bytes or a file) has no range corrections, or
    ``ranges`` is false, a fix has its ionosphere alone; failing that, Klobuchar's.

    ``output`` is written as ``format``: ``csv``, ``gpx`` or ``nmea``, by default as its name ends.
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
    write = WRITERS[format_of(output, format)]
    content = b"" if stream is None else read_stream(stream)
    if engine not in ("c", "cortex-m4"):
        raise IonocastError(f"there is no engine {engine!r} for positions; choose c or cortex-m4")
    if engine == "cortex-m4":
        notes.info(str(track := emulated_track(inputs, content, choices, station)))
    else:
        track = _track_on_the_host(inputs, None if stream is None else content, choices, station)
    if stream is None:
        notes.warning(f"no {argument('stream')} is given, so these are a lone receiver's positions")
    if output is not None:
        write_atomic(output, write(track))
    return track


def _track_on_the_host(
    inputs: PathLike | Iterable[PathLike], stream: bytes | None, choices: Choices, station: str | None
) -> Track:
    found = gather(inputs)
    observations = found.observations(_receiver(found, station))
    signals = open_signals(observations, found.orbits)
    _check_signals(observations.station, signals, found.orbits, choices.systems)

    locator = Locator(choices, at_their_stamps(stream or b""))
    track = locator.take(signals, found.orbits)
    notes.info(str(track))
    fallen_back = track.fixed & (track.status_code < choices.best)
    if stream is not None and fallen_back.mean() > _NOTED_SHARE:
        notes.warning(_why_fallen_back(locator, stream, track))
    return track


def _receiver(found: Inputs, station: str | None) -> str:
    if station is None and len(found.stations) > 1:
        raise IonocastError(
            f"the input has {len(found.stations)} receivers; give one's files, or name it, as in "
            f"{argument('station', found.stations[0])}"
        )
    return found.station(
        station or "".join(found.stations)
    )  # with none, the error says what there is instead


def _check_signals(name: str, signals: Signals, orbits: Orbits, systems: str) -> None:
    coded = np.isfinite(signals.range_m) & np.isin(
        system_of(signals.sat), list(map(SYSTEMS.index, systems.upper()))
    )
    if not coded.any():
        raise IonocastError(f"{name} has no pseudorange on L1, G1, E1 or B1I from the chosen systems")
    system, day = system_of(signals.sat[coded]), iso_time(signals.time_s[len(signals.sat) // 2])[:10]
    served = np.unique(system[orbits.broadcast.on_air(signals.sat[coded], signals.time_s[coded]) >= 0])
    if not len(served):
        raise IonocastError(
            f"no broadcast ephemeris fits the observations of {name}; add a RINEX navigation file for {day}"
        )
    if len(lacking := np.setdiff1d(system, served)):
        names = " and ".join(SYSTEM_NAMES[each] for each in lacking)
        notes.warning(f"{names} observations are not used: add their navigation file for {day}")


def _why_fallen_back(locator: Locator, stream: bytes, track: Track) -> str:
    text = f"some fixes fall back: {locator.positioner.commonest_refusal}"
    stamps_s = [frame.time_s for frame in scan(stream)]
    if stamps_s and not min(stamps_s) <= track.time_s[0] <= track.time_s[-1] <= max(stamps_s):
        spans = ((min(stamps_s), max(stamps_s)), (round(track.time_s[0]), round(track.time_s[-1])))
        sent, heard = (" to ".join(map(iso_time, span)) for span in spans)
        text += f"; the stream runs from {sent}, and the observations from {heard}"
    return text
