"""A recording's steps taken again, with the generator's notes, and compared with what was sent."""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from formats.errors import IonocastError, notes
from formats.gnss.time import iso_time
from ionocast.broadcasting import checkpoints
from ionocast.broadcasting.network import Network
from ionocast.broadcasting.recorder import JOURNAL, SENT, log_path, periods


def reenact(folder: Path, key: bytes | None) -> bytes:
    """The frames that the recorded bytes give now."""
    stream, steps, differing_s = bytearray(), 0, []
    for period in periods(folder):
        for step_s, frames, sent in _steps(period, key):
            stream, steps = stream + frames, steps + 1
            if frames != sent:
                differing_s.append(step_s)
    if not steps:
        raise IonocastError(
            f"{folder} holds no recorded step; name a folder that a broadcast has recorded in"
        )
    if differing_s:
        notes.warning(
            f"{len(differing_s)} of {steps} steps give other frames than were recorded, "
            f"the first at {iso_time(differing_s[0])}"
        )
    else:
        notes.info(f"all {steps} steps give the frames that were recorded")
    return bytes(stream)


def _steps(period: Path, key: bytes | None) -> Iterator[tuple[int, bytes, bytes]]:
    """Each one's time, its frames, and those that were recorded."""
    network, read_to = None, dict[str, int]()
    entries = [*_entries(period / JOURNAL), {"sent_from": None}]
    for entry, following in pairwise(entries):
        try:
            if "checkpoint" in entry:
                network = Network.resumed(checkpoints.load(period / Path(entry["checkpoint"]).name, key))
                read_to = {name: own["end"] for name, own in entry["stations"].items()}
            if network is None:
                continue
            for station in network.stations:
                own = entry["stations"][station.name]
                breaks = [] if "checkpoint" in entry else own["breaks"]
                for number, end in enumerate([*breaks, own["end"]]):
                    chunk = _span(log_path(period, station.name), read_to[station.name], end)
                    station.take([chunk] * bool(chunk) + [b""] * (number < len(breaks)), 0.0)
                    read_to[station.name] = end
            frames = network.step_again(entry)
            sent = _span(period / SENT, entry["sent_from"], following["sent_from"])
        except (KeyError, TypeError) as error:
            raise IonocastError(f"{period / JOURNAL} is damaged ({error!r}); replay another folder") from None
        yield entry["step_s"], b"".join(frames), sent


def _entries(journal: Path) -> Iterator[dict[str, Any]]:
    for line in journal.read_bytes().splitlines():
        with suppress(ValueError):  # a crash may have cut it, and then a checkpoint follows
            if isinstance(entry := json.loads(line), dict):
                yield entry


def _span(path: Path, start: int, end: int | None) -> bytes:
    if start == end or (end is None and not path.exists()):
        return b""
    with path.open("rb") as file:
        file.seek(start)
        return file.read(-1 if end is None else end - start)
