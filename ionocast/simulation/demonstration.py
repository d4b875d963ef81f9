"""The whole flow on a simulated network."""

from pathlib import Path

import numpy as np

from formats.errors import notes, unheard
from formats.files.atomic import write_atomic
from formats.files.unpacking import PathLike
from generator.settings import Settings
from ionocast.comparison import Scores, score
from ionocast.evaluation import Evaluation, evaluate
from ionocast.evaluation.scores import MODEL_TITLES
from ionocast.evaluation.tables import number, percent
from ionocast.locating import locate
from ionocast.simulation.files import write_both
from ionocast.simulation.network import Simulation
from ionocast.simulation.routes import east_of, made_route
from ionocast.simulation.rover import Rover

USER, _BASE = "S001", "S002"
TRACKS = {"plain.csv": "no stream", "ranges.csv": "ionocast + ranges", "carrier.csv": "ionocast + carrier"}
_ROVER_KM, _DRIVE_S, SETTLING_S = 1, 600, 120
_SIMULATION = Simulation(stations=6, hours=2, scenario="storm", systems="GE")
_MODELS = {
    "none": "",
    "klobuchar": " (GPS)",
    "ntcm_g": " (Galileo)",
    "ionocast": "",
    "dgps": "",
    "ionocast_ranges": "",
}


def demo(output: PathLike = "ionocast-demo") -> Evaluation:
    """Simulate a network in a storm, generate a stream without one station, and score the stream there.

    A cheap module drives near another station, and is located with and without the stream. The folder
    ``output`` gets the RINEX files in ``network``, the module's logs and tracks in ``rover``, ``stream.bin``
    and ``report.html``.
    """
    return demonstrate(Path(output))[0]


def demonstrate(folder: Path) -> tuple[Evaluation, Scores]:
    notes.info(f"simulating {_SIMULATION.hours:g} hours at {_SIMULATION.stations} stations, and a drive")
    start_m = east_of(_SIMULATION.positions_ecef_m[_SIMULATION.names.index(_BASE)], _ROVER_KM)
    route = made_route("drive", start_m, _DRIVE_S, _SIMULATION.random(3003))
    write_both(Rover(_SIMULATION, _SIMULATION.end_s - np.arange(_DRIVE_S, 0, -1.0), route), folder, "network")
    notes.info(f"generating a stream from all but {USER}, and scoring it there")
    evaluation = evaluate(
        folder / "network",
        hold_out=USER,
        settings=Settings(anchor=_BASE),
        true_position=_SIMULATION.positions_ecef_m[0],
        report=folder / "report.html",
        workers=1,
    )
    write_atomic(folder / "stream.bin", stream := evaluation.streams[USER])
    rover = folder / "rover"
    with unheard():  # that one track has no stream is the point
        tracks = {
            name: locate(rover / "rover.ubx", given, rover / name, carrier=carrier)
            for name, given, carrier in zip(TRACKS, (None, stream, stream), (False, False, True), strict=True)
        }
    return evaluation, score(tracks, rover / "truth.csv", warm_up_s=SETTLING_S)


def summary(evaluation: Evaluation, drive: Scores) -> str:
    """For a newcomer: what was done, and two figures for each model."""
    (station,) = evaluation.stations
    figures = station.headline
    rows = [("", "error along a pass", "3-D position error"), ("", "(dSTEC RMS)", "(RMS)")]
    for name, remark in _MODELS.items():
        model = figures.models[name]
        rows.append(
            (
                MODEL_TITLES[name] + remark,
                number(model.dstec_rms_tecu, "{:.2f} TECU"),
                number(model.position_rms_m, "{:.2f} m"),
            )
        )
    table = "\n".join(f"  {title:22}{dstec:>20}{position:>21}".rstrip() for title, dstec, position in rows)
    driven = "\n".join(
        f"  {title:22}{number(track.median_3d_m, '{:.2f} m'):>20}{number(track.rms_3d_m, '{:.2f} m'):>21}"
        for title, track in zip(TRACKS.values(), drive.tracks, strict=True)
    )
    return f"""\
SIMULATED data: this shows how ionocast works, not how well it does in the field.

In an ionospheric storm, {_SIMULATION.stations - 1} reference stations made a stream of \
{station.rate_bit_s:.0f} bit/s.
The fixed-point receiver applied it to single-frequency GPS at station {USER},
{number(station.nearest_station_km, "{:.0f}")} km from the nearest of them. \
It answered {percent(figures.availability)} of the rays.

{table}

DGPS has the nearest station's ranges at no delay, and would need \
{number(figures.dgps_rate_bit_s, "{:.0f}")} bit/s.

With the same stream, a cheap single-frequency module drove {_ROVER_KM} km from station {_BASE}.
After {SETTLING_S} s, {percent(drive.tracks[-1].carrier_fixed)} of its epochs had whole cycles fixed.

  {"3-D position error":22}{"median":>20}{"RMS":>21}
{driven}"""
