"""What an evaluation finds, over all its stations."""

from dataclasses import asdict, dataclass, field, replace
from statistics import fmean
from typing import Any, Self

from ionocast.evaluation.scores import MODEL_TITLES, RANGED, StationScore, mean_over
from ionocast.evaluation.sentences import gain
from ionocast.evaluation.tables import SIMULATED, station_tables, station_title, summary_table
from ionocast.pages.tables import as_text


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """The scores at each station. ``str()`` gives the table that the command prints."""

    stations: tuple[StationScore, ...]
    skipped: dict[str, str]
    """Why a station has no score."""
    held_out: bool
    """False for a stream that was given: nothing then shows whether its generator saw the station."""
    simulated: bool
    smoothing_s: float
    streams: dict[str, bytes] = field(default_factory=dict, repr=False)
    """The bytes that were scored at each station."""
    solver: str = "single-point"
    link: str | None = None

    def mean(self, figure: str, model: str | None = None, *, all_systems: bool = False) -> float | None:
        """The mean over the stations of a field of ``Figures``, or of one model's ``ModelScore``."""
        return mean_over(self.stations, figure, model, all_systems=all_systems)

    def at(self, station: str) -> Self:
        """The part that concerns one station."""
        return replace(self, stations=tuple(s for s in self.stations if s.station == station), skipped={})

    @property
    def rate_bit_s(self) -> float:
        return fmean(score.rate_bit_s for score in self.stations)

    def as_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: the means over the stations, for GPS alone, and then everything."""
        return {
            "dstec_rms_tecu": {
                m: self.mean("dstec_rms_tecu", m) for m in MODEL_TITLES if m not in (*RANGED, "module")
            },
            "position_rms_m": {model: self.mean("position_rms_m", model) for model in MODEL_TITLES},
            **{
                figure: self.mean(figure)
                for figure in ("dstec_over_klobuchar", "position_over_klobuchar", "availability")
            },
            "rate_bit_s": self.rate_bit_s,
            "dstec_for_phase_rms_tecu": self.mean("dstec_for_phase_rms_tecu", "ionocast"),
            "dgps_rate_bit_s": self.mean("dgps_rate_bit_s"),
            **{name: value for name, value in asdict(self).items() if name != "streams"},
            **{
                figure: {model: self.mean(figure, model) for model in ("ionocast_carrier", "rtk")}
                for figure in ("carrier_fixed", "first_fixed_s")
            },
        }

    def __str__(self) -> str:
        blocks = [SIMULATED] if self.simulated else []
        for score in self.stations:
            blocks.append(station_title(score, self.held_out, self.link))
            blocks += map(as_text, station_tables(score, self.smoothing_s, self.solver))
        if len(self.stations) > 1:
            blocks.append(as_text(summary_table(self.stations)))
        blocks += [f"Not scored: {reason}" for reason in self.skipped.values()]
        return "\n\n".join([*blocks, f"{gain(self.stations)}."])
