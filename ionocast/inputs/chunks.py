"""One receiver's files as whole epochs in order of time, some at a time."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from formats.errors import IonocastError, notes
from formats.files.unpacking import MAX_LOG_BYTES, open_unpacked
from formats.gnss.observations import Observations
from formats.gnss.time import HOUR_S, iso_time
from formats.rinex.observations import observation_chunks
from ionocast.inputs.sorting import Problems, StationFile

_LONGEST_CHUNK_S = 6 * HOUR_S  # so that one day's orbits cover it


def file_chunks(
    file: StationFile, kinds: str, *, first_band: bool = False
) -> Generator[Observations, None, None]:
    if file.loaded is not None:
        yield file.loaded
    elif file.receiver is not None:
        with open_unpacked(file.path, MAX_LOG_BYTES) as content:
            yield from file.receiver.chunks(
                content, kinds, file.glonass_channels or {}, first_band=first_band
            )
    else:
        yield from _in_order(observation_chunks(file.path, kinds, first_band=first_band), file)


def station_chunks(
    files: list[StationFile], problems: Problems, *, first_band: bool
) -> Iterator[Observations]:
    """From files in order of their starts. Where they overlap they are merged, and the earlier file wins."""

    def sound(file: StationFile) -> Iterator[Observations]:
        try:
            yield from (chunk for chunk in file_chunks(file, "CLDS", first_band=first_band) if len(chunk.sat))
        except IonocastError as error:
            problems.report(error)

    waiting, done_s = files[::-1], -math.inf
    heads: dict[Iterator[Observations], Observations | None] = {}
    while True:
        heads = {source: head for source, held in heads.items() if (head := held or next(source, None))}
        parts = [head for head in heads.values() if head]
        until_s = min((part.time_s[-1] for part in parts), default=math.inf)
        if waiting and waiting[-1].start_s <= until_s:
            heads[sound(waiting.pop())] = None
            continue
        if not parts:
            return
        until_s = min(until_s, min(part.time_s[0] for part in parts) + _LONGEST_CHUNK_S)
        ready = []
        for source, part in zip(heads, parts, strict=True):
            start, end = np.searchsorted(part.time_s, [done_s, until_s], "right")
            ready.append(part.rows(slice(start, end)))
            heads[source] = part.rows(slice(end, None)) if end < len(part.sat) else None
        if len((chunk := ready[0].joined(*ready[1:]) if len(ready) > 1 else ready[0]).sat):
            yield chunk
        done_s = max(done_s, until_s)


def _in_order(chunks: Iterator[Observations], file: StationFile) -> Iterator[Observations]:
    """Rows wait until the next chunk shows that none come before them."""
    held: Observations | None = None
    done_s, told = -math.inf, False
    for chunk in chunks:
        if late := int(np.searchsorted(chunk.time_s, done_s, "right")):
            if not told:
                notes.warning(
                    f"{file.path} goes back in time, to {iso_time(chunk.time_s[0])}; leaving out the epochs "
                    "that are out of order. If it joins several files, give them apart"
                )
            chunk, told = chunk.rows(slice(late, None)), True
        if not len(chunk.sat):
            continue
        if held is not None:
            if end := int(np.searchsorted(held.time_s, chunk.time_s[0])):
                done_s = held.time_s[end - 1]
                yield held.rows(slice(end))
            chunk = held.rows(slice(end, None)).joined(chunk) if end < len(held.sat) else chunk
        held = chunk
    if held is not None:
        yield held
