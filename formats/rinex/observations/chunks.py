"""An observation file of any length, some epochs at a time."""

import codecs
from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO

from formats.errors import IonocastError
from formats.files.unpacking import MAX_LOG_BYTES, PathLike, is_hatanaka, open_unpacked, write_from_hatanaka
from formats.gnss.observations import HalfCycleChanges, Observations
from formats.rinex.commas import has_decimal_commas
from formats.rinex.observations.epochs import Progress, epoch_time_s
from formats.rinex.observations.header import Header, read_header
from formats.rinex.observations.reading import ObservationText, read_observations

PIECE_BYTES = 2**21
_LONGEST_EPOCH_BYTES = 2**24


def observation_chunks(
    path: PathLike, kinds: str = "CLDS", *, first_band: bool = False
) -> Iterator[Observations]:
    """In the file's own order. ``first_band`` leaves out all signals but L1, G1, E1 and B1I."""
    with ExitStack() as stack:
        file = stack.enter_context(open_unpacked(path, MAX_LOG_BYTES))
        start = file.read(4096)
        if b"\0" in start or b"\n" not in start:  # UTF-16, or lines that end in CR: rare, and read whole
            yield read_observations(path, kinds=kinds)
            return
        if is_hatanaka(start.removeprefix(codecs.BOM_UTF8)):
            packed, file = file, stack.enter_context(TemporaryFile())
            write_from_hatanaka(path, packed, file, MAX_LOG_BYTES)
        file.seek(0)
        progress, half_cycles = Progress(), HalfCycleChanges()
        for text, progress.more in _pieces(file, str(path)):
            piece = ObservationText(text, str(path), progress=progress)
            yield half_cycles.marked(piece.observations(kinds, first_band=first_band).ordered())


def _pieces(file: IO[bytes], source: str) -> Iterator[tuple[bytes, bool]]:
    """Each with whether another follows. All but the first start with an epoch."""
    text = file.read(PIECE_BYTES).removeprefix(codecs.BOM_UTF8)
    commas = has_decimal_commas(text, source)

    def mended(text: bytes) -> bytes:
        return text.replace(b",", b".") if commas else text

    text = mended(text)
    header = read_header(text, source)[0]
    while more := file.read(PIECE_BYTES):
        if end := _last_epoch_start(text, header):
            yield text[:end], True
        elif len(text) > _LONGEST_EPOCH_BYTES:
            raise IonocastError(f"{source} has {len(text):,} bytes without an epoch; fetch it again")
        text = text[end:] + mended(more)
    yield text, False


def _last_epoch_start(text: bytes, header: Header) -> int:
    end = text.rfind(b"\n")
    while end > 0:
        start = text.rfind(b"\n", 0, end) + 1
        if epoch_time_s(text[start:end], header) is not None:
            return start
        end = start - 1
    return 0
