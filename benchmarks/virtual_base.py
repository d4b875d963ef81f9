"""Unchanged RTKLIB on the u-blox recordings: with the real station, and with a virtual base at 12 bit/s."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.streams import stream_for
from benchmarks.tables import publish
from tests import rovers
from tests.stock_rover import StockRover
from tests.support import DATA


def cell(error_m: np.ndarray, fixed: np.ndarray) -> str:
    return f"{np.median(error_m):.3f} ({fixed.mean():.0%}, {(fixed & (error_m > 0.3)).mean():.1%})"


def main() -> None:
    logging.disable(logging.WARNING)
    rows, table = [["Recording", "The real station", "`base`", "`rtcm3 --interval 1`, as `bridge` sends"]], []
    for recording in rovers.recordings(DATA):
        stream = stream_for(recording, rate_bit_s=12)
        with tempfile.TemporaryDirectory() as folder:
            rover = StockRover(recording, Path(folder))
            table.append(
                [rover.on_station(), rover.on_stream(stream), rover.on_stream(stream, "rtcm3", interval_s=1)]
            )
        rows.append([recording.name, *(cell(*each) for each in table[-1])])
    columns = list(zip(*table, strict=True))
    rows.append(
        ["Mean of the medians", *(f"{np.mean([np.median(e) for e, _ in own]):.3f}" for own in columns)]
    )
    rows.append(["**All epochs**", *(cell(*map(np.concatenate, zip(*own, strict=True))) for own in columns)])
    publish(stock_rover=rows)


if __name__ == "__main__":
    main()
