"""The table of docs/ranges.md: python -m benchmarks.survey ../shared/data"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import ionocast
from benchmarks.tables import DOCS, publish_tables
from formats.gnss.ephemerides import Navigation
from formats.gnss.time import DAY_S, WEEK_S
from formats.message import scan
from formats.message.frames import RangeCorrections
from generator.engine import Generator
from generator.orbits import Orbits
from generator.settings import Settings
from generator.slant import SlantTec

STATIONS, USER = ("DELF", "ROVN", "WSRA"), "ZEGV"
OFF_M = np.array([1.0, -2.0, 2.0])  # 3 m


def sent_before(navigation: Navigation, time_s: float) -> Navigation:
    """The records transmitted by then. A GLONASS record is sent from 15 minutes before its time."""
    kepler, glonass = navigation.kepler, navigation.glonass
    since_s = (kepler["sent_week_s"] - kepler["toc_s"] + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    kepler, glonass = kepler[kepler["toc_s"] + since_s <= time_s], glonass[glonass["toc_s"] - 900 <= time_s]
    return replace(navigation, kepler=kepler, glonass=glonass)


def row(title: str, folder: Path, stations: list[SlantTec], generator: Generator) -> tuple[list[str], bytes]:
    stream = generator.replay(stations)[0]
    figures = ionocast.evaluate(folder, stream=stream, hold_out=USER).as_dict()
    ranges_bytes = sum(found.size for found in scan(stream) if isinstance(found.frame.body, RangeCorrections))
    position_m, survey = figures["position_rms_m"]["ionocast_ranges"], generator.survey
    cells = [
        title,
        f"{8 * len(stream) / DAY_S:.1f}; {8 * ranges_bytes / DAY_S:.1f}",
        f"{figures['dstec_rms_tecu']['ionocast']:.3f}",
        "-" if position_m is None else f"{position_m:.3f}",
        ", ".join(f"{name}, {off_m:.2f} m" for name, off_m in survey.corrected_m.items()) or "-",
        "{:.2f} ± {:.2f}".format(*survey.frame_m) if survey.frame_m else "-",
    ]
    return cells, stream


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data / "nl-2021-001"
    inputs = ionocast.gather(folder)
    stations, orbits = inputs.slant_tec(STATIONS), inputs.orbits
    first, *others = stations
    wrong = [replace(first, position_ecef_m=first.position_ecef_m + OFF_M), *others]

    usual, stream = row("The defaults", folder, stations, Generator(Settings(), orbits))
    rows = [
        ["Case", "bit/s: all; ranges", "dSTEC, TECU", "3-D, m", "Station named", "Frame's offset, m"],
        usual,
        row("`--no-ranges`", folder, stations, Generator(Settings(ranges=False), orbits))[0],
        row(f"{first.station}'s header 3 m wrong", folder, wrong, Generator(Settings(), orbits))[0],
    ]
    noon_s = first.time_s[0] // DAY_S * DAY_S + DAY_S / 2
    cut = Generator(Settings(), Orbits(sent_before(orbits.navigation, noon_s)))
    morning = cut.replay([series.rows(series.time_s <= noon_s) for series in stations])[0]
    if not morning or not stream.startswith(morning):
        raise SystemExit("cutting observations and ephemerides at noon changed the morning's bytes")
    publish_tables(DOCS / "ranges.md", checks=rows)


if __name__ == "__main__":
    main()
