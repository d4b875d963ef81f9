"""The whole flow on a simulated network."""

from pathlib import Path

from formats.errors import notes
from formats.files.atomic import write_atomic
from formats.files.unpacking import PathLike
from ionocast.evaluation import Evaluation, evaluate
from ionocast.evaluation.scores import MODEL_TITLES
from ionocast.evaluation.tables import number, percent
from ionocast.simulation.files import write_network
from ionocast.simulation.network import Simulation

USER = "S001"
_SIMULATION = Simulation(stations=6, hours=3, scenario="storm", systems="GE")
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

    The folder ``output`` gets the RINEX files in ``network``, ``stream.bin`` and ``report.html``.
    """
    folder = Path(output)
    notes.info(f"simulating {_SIMULATION.hours:g} hours at {_SIMULATION.stations} stations")
    paths = write_network(_SIMULATION, folder / "network")
    notes.info(f"generating a stream from all but {USER}, and scoring it there")
    evaluation = evaluate(
        paths,
        hold_out=USER,
        true_position=_SIMULATION.positions_ecef_m[0],
        report=folder / "report.html",
        workers=1,
    )
    write_atomic(folder / "stream.bin", evaluation.streams[USER])
    return evaluation


def summary(evaluation: Evaluation) -> str:
    """For a newcomer: what was done, and two figures for each model."""
    (score,) = evaluation.stations
    figures = score.headline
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
    return f"""\
SIMULATED data: this shows how ionocast works, not how well it does in the field.

In an ionospheric storm, {_SIMULATION.stations - 1} reference stations made a stream of \
{score.rate_bit_s:.0f} bit/s.
The fixed-point receiver applied it to single-frequency GPS at station {USER},
{number(score.nearest_station_km, "{:.0f}")} km from the nearest of them. \
It answered {percent(figures.availability)} of the rays.

{table}

DGPS has the nearest station's ranges at no delay, and would need \
{number(figures.dgps_rate_bit_s, "{:.0f}")} bit/s."""
