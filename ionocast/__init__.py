"""Compact regional ionosphere corrections, and a fixed-point receiver for them.

Everything that users import is here; docs/api.md describes it. Names load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from formats.errors import IonocastError as IonocastError
    from ionocast.bridges import *  # noqa: F403
    from ionocast.broadcasting import *  # noqa: F403
    from ionocast.comparison import *  # noqa: F403
    from ionocast.evaluation import *  # noqa: F403
    from ionocast.exports import *  # noqa: F403
    from ionocast.generation import *  # noqa: F403
    from ionocast.inputs import *  # noqa: F403
    from ionocast.kit import *  # noqa: F403
    from ionocast.locating import *  # noqa: F403
    from ionocast.methods import *  # noqa: F403
    from ionocast.receiving import *  # noqa: F403
    from ionocast.replaying import *  # noqa: F403
    from ionocast.simulation import *  # noqa: F403
    from ionocast.tracker_bench import *  # noqa: F403
else:
    from ionocast.hiding import explaining_hidden_packages as _explaining_hidden_packages

    _NAMES = {
        "formats.errors": "IonocastError",
        "ionocast.bridges": "bridge BridgeStatus",
        "ionocast.comparison": "score Scores TrackScore",
        "ionocast.evaluation": "evaluate Evaluation StationScore Figures ModelScore",
        "ionocast.exports": "export correct",
        "ionocast.generation": "generate GeneratedStream Verdict Settings",
        "ionocast.inputs": "describe gather Inputs Observations SlantTec",
        "ionocast.kit": "write_firmware bench BenchReport CaseResult",
        "ionocast.broadcasting": (
            "broadcast check_broadcast check_health write_rtcm Link BroadcastStatus Health MonitorStatus "
            "summary BroadcastSummary Episode"
        ),
        "ionocast.locating": "locate locate_live Track LocateStatus",
        "ionocast.methods": (
            "fit cap_degrees read_ionex vtec smooth correlate Fit Ionex StationVtec Smoothed Correlation"
        ),
        "ionocast.receiving": (
            "delay range_correction decode read_stream receive Delays Ranges Receiver Reception "
            "ReceiveStatus carrier_correction CarrierCorrections"
        ),
        "ionocast.replaying": "replay ReplayStatus",
        "ionocast.simulation": "simulate demo",
        "ionocast.tracker_bench": "bench_tracker",
    }
    _HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ionocast' has no attribute {name!r}")
        with _explaining_hidden_packages():
            return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
