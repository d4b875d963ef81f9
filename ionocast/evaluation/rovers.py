"""A user's own receiver among the inputs: which it is, and over what span it is scored."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from formats.errors import IonocastError, notes, unheard
from formats.gnss.observations import Observations
from formats.gnss.satellites import system_of
from generator.settings import Settings
from generator.slant import SlantTec
from ionocast.comparison.positions import Positions
from ionocast.comparison.spans import Span
from ionocast.evaluation.holding_out import HoldOut
from ionocast.evaluation.site import Conditions
from ionocast.inputs import Inputs
from ionocast.pages.tables import span_text

SETTLING_S = 600.0
"""Or a third of a short log."""
_AT_THE_MARK_M, _AT_THE_TRACK_M = 100.0, 1000.0  # by a header, which may be from before the drive


def find_rovers(inputs: Inputs, hold_out: str | None, truth: Positions | None) -> dict[str, Span]:
    """The receivers that have one frequency or move, with their spans; else the one that is at the truth."""
    if not inputs.stations or (hold_out or "").lower() == "all":
        return {}
    spans, single = {}, []
    for name in [inputs.station(hold_out)] if hold_out else inputs.stations:
        with suppress(IonocastError), unheard():  # its faults are reported when its turn comes
            observations = inputs.observations(name, kinds="CL")
            spans[name] = Span(float(observations.time_s[0]), float(observations.time_s[-1]))
            single += [name] * (not _has_two_phases(observations))
    if single or truth is None:
        return {name: spans[name] for name in single}
    if hold_out:
        return {} if truth.is_mark else spans

    def apart_m(name: str) -> float:
        """A receiver that states no place is likelier to be the rover than one that states another."""
        if (stated_m := inputs.position_ecef_m(name)) is None:
            return _AT_THE_MARK_M / 2
        return float(np.nanmin(np.linalg.norm(truth.ecef_m - stated_m, axis=1)))

    nearest = sorted(spans, key=apart_m)[:1]
    return {
        name: spans[name]
        for name in nearest
        if apart_m(name) < (_AT_THE_MARK_M if truth.is_mark else _AT_THE_TRACK_M)
    }


def _has_two_phases(observations: Observations) -> bool:
    """Of one system, since BeiDou's first frequency has another band's number."""
    bands = {
        (system, name[1])
        for name, values in observations.values.items()
        if name[0] == "L"
        for system in np.unique(system_of(observations.sat[np.isfinite(values)])).tolist()
    }
    return len(bands) > len({system for system, _ in bands})


def rover_jobs(
    inputs: Inputs,
    conditions: Conditions,
    network: Sequence[SlantTec],
    rovers: dict[str, Span],
    settings: Settings,
    *,
    settles: bool,
) -> list[HoldOut]:
    """With ``settles``, the rover's own settling stands in place of the stream's warm-up."""
    first_s, last_s = min(each.time_s[0] for each in network), max(each.time_s[-1] for each in network)
    jobs = []
    for name, logged in rovers.items():
        start_s, end_s = max(logged.start_s, first_s), min(logged.end_s, last_s)
        if end_s <= start_s:
            problem = (
                f"{name} runs from {span_text(*logged)}, but the stations from {span_text(first_s, last_s)}; "
                "give the stations' files for the rover's hours"
            )
            if len(rovers) == 1:
                raise IonocastError(problem)
            notes.warning(problem)
            continue
        own = replace(conditions, rover=True)
        if settles:
            settled_s = start_s + min(SETTLING_S, (end_s - start_s) / 3)
            span = own.span if np.isfinite(own.span.start_s) else own.span._replace(start_s=settled_s)
            own = replace(own, warm_up_s=0.0, span=span)
        # No frame depends on a later observation.
        others = [series.rows(series.time_s <= min(logged.end_s, own.span.end_s)) for series in network]
        jobs.append(
            HoldOut(
                inputs=reduce(Inputs.without, rovers.keys() - {name}, inputs),
                conditions=own,
                own=None,
                rover=name,
                others=[series for series in others if len(series.sat)] or network,
                settings=settings,
            )
        )
    if not jobs:
        raise IonocastError("no rover observed at the stations' hours; give the files of one day")
    return jobs
