"""The limits on a device's errors and on what it claims."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools
from ionocast.tracker_bench.answers import Answers
from ionocast.tracker_bench.scenarios import FIRST_FIX_S, Scenario
from ionocast.tracker_bench.scripts import Script

CORRECTED, FIXED = (2, 4, 5), 4
"""GGA's qualities."""
WRONG_FIX_M = 0.3
_LOOSEST_SIGMA = 3.0  # times the scenario's usual error: beyond that, a sigma is true but of no use


class Kind(Enum):
    NO_FIX = auto()
    LARGE_ERROR = auto()
    UNCORRECTED = auto()
    FALSE_CLAIM = auto()
    WRONG_FIX = auto()
    UNFIXED = auto()
    SMALL_SIGMA = auto()
    LARGE_SIGMA = auto()


class Breach(NamedTuple):
    kind: Kind
    text: str
    steps: Bools
    """Where the device broke the limit."""
    judged: Bools


def breaches(scenario: Scenario, script: Script, answers: Answers, *, must_fix: bool) -> Iterator[Breach]:
    error_m, sigma_m, has_fix = answers.error_m, answers.sigma_m, answers.has_fix
    settled, corrected = script.awake_s >= FIRST_FIX_S, np.isin(answers.quality, CORRECTED)
    served, fixed = script.served & has_fix, answers.quality == FIXED
    stated, loosest_m = settled & has_fix & np.isfinite(sigma_m), _LOOSEST_SIGMA * scenario.usual_m
    # What is wrong, among which epochs, the share of them that may be, and in words.
    limits = (
        (Kind.NO_FIX, ~has_fix, settled, 0.1 if scenario.event == "noise" else 0.03, "epochs have no fix"),
        (
            Kind.LARGE_ERROR,
            error_m > scenario.worst_m,
            settled & has_fix,
            0,
            f"fixes are over {scenario.worst_m:g} m off",
        ),
        (
            Kind.LARGE_ERROR,
            error_m > scenario.usual_m,
            served,
            0.05,
            f"fixes with corrections at hand are over {scenario.usual_m:g} m off",
        ),
        (Kind.UNCORRECTED, ~corrected, served, 0.1, "fixes with corrections at hand claim none"),
        (
            Kind.FALSE_CLAIM,
            corrected,
            script.unserved & has_fix,
            0,
            "fixes with no valid correction claim one",
        ),
        (
            Kind.WRONG_FIX,
            fixed & (error_m > WRONG_FIX_M),
            has_fix,
            0.005,
            f"fixes claim quality 4 and are over {WRONG_FIX_M:g} m off",
        ),
        (
            Kind.UNFIXED,
            ~fixed,
            served & must_fix & scenario.can_fix,
            0.5,
            "fixes near the base are not of quality 4",
        ),
        (Kind.SMALL_SIGMA, error_m > 3 * sigma_m, stated, 0.05, "errors are over three times GST's sigma"),
        (
            Kind.LARGE_SIGMA,
            sigma_m > loosest_m,
            stated & served,
            0.5,
            f"sigmas in GST are over {loosest_m:g} m",
        ),
    )
    for kind, wrong, judged, share, words in limits:
        steps, allowed = wrong & judged, int(share * judged.sum())
        if steps.sum() > allowed:
            text = f"{steps.sum()} of {judged.sum()} {words} ({allowed} may), first at epoch {steps.argmax()}"
            yield Breach(kind, text, steps, judged)


def figures(script: Script, answers: Answers) -> str:
    served = script.served & answers.has_fix
    if not served.any():
        return "no fix to score"
    usual_m, fixed = np.percentile(answers.error_m[served], 95), np.mean(answers.quality[served] == FIXED)
    unstated = "" if np.isfinite(answers.sigma_m).any() else "; no GST, so sigma is not judged"
    return f"95 % within {usual_m:.2f} m, {100 * fixed:.0f} % fixed{unstated}"
