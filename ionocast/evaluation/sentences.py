"""What the figures come to, in words."""

from collections.abc import Sequence

from ionocast.evaluation.scores import MODEL_TITLES, OURS, StationScore, mean_over


def position_m(stations: Sequence[StationScore], model: str) -> float | None:
    return mean_over(stations, "position_rms_m", model)


def model_error_m(stations: Sequence[StationScore], model: str) -> float | None:
    """For comparing models of the ionosphere: without an offset that none of them can remove."""
    return mean_over(stations, "position_less_offset_rms_m", model) or position_m(stations, model)


def best_row(stations: Sequence[StationScore]) -> str:
    """The one with all the corrections that there are, which is what a user gets."""
    return next((name for name in OURS[::-1] if position_m(stations, name) is not None), OURS[0])


def gain(stations: Sequence[StationScore]) -> str:
    where = f"At {stations[0].station}" if len(stations) == 1 else f"Over {len(stations)} stations"
    position = (
        "position scatter" if any(score.truth == "own mean" for score in stations) else "position error"
    )
    best = best_row(stations)
    scored = [score for score in stations if best in score.headline.models]
    rivals = [
        f"{error_m:.2f} m with {title}"
        for name, title in (("rtk_best", "slow RTK"), ("dgps_best", "DGPS"), ("klobuchar", "Klobuchar"))
        if (error_m := position_m(scored, name)) is not None
    ]
    if best != OURS[0] and (ours_m := position_m(scored, best)) is not None:
        where = where if len(scored) == len(stations) else f"At {len(scored)} of {len(stations)} stations"
        against = f", against {listed(rivals)}" if rivals else ""
        return f"{where}, the {position} with {MODEL_TITLES[best]} is {ours_m:.2f} m{against}"
    for name, unit in ((position, "m"), ("slant TEC error", "TECU")):
        for rival in ("klobuchar", "none"):
            ours, theirs = (
                model_error_m(stations, model)
                if unit == "m"
                else mean_over(stations, "dstec_rms_tecu", model)
                for model in ("ionocast", rival)
            )
            if ours is not None and theirs is not None:
                change = "lowers" if ours < theirs else "does not lower"
                figures = f"{ours:.2f} {unit}, against {theirs:.2f} {unit} with {MODEL_TITLES[rival]}"
                return f"{where}, ionocast {change} the {name}: {figures}"
    return f"{where}, there are too few corrected rays for a verdict"


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
