"""From the shape of a failure to its probable cause."""

from collections.abc import Sequence

import numpy as np

from formats.arrays import rms
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import DAY_S
from formats.ubx.framing import SYNC
from generator.geometry import local_axes, to_geodetic
from ionocast.tracker_bench.answers import Answers
from ionocast.tracker_bench.judging import CORRECTED, Breach, Kind
from ionocast.tracker_bench.scenarios import EVENT_S, Scenario
from ionocast.tracker_bench.scripts import Script

_EVENT_LEAD_STEPS = 30  # the module's clock jumps a little before the event
_PLAIN_RATIO = 3.0  # a part of the error that is so much larger than the rest is taken for its cause
_BY_KIND = {
    Kind.FALSE_CLAIM: "it sets GGA's quality without asking whether this fix had corrections",
    Kind.WRONG_FIX: "it calls a float solution fixed, or does not validate its integers and watch for slips",
    Kind.UNFIXED: "it does not use the carrier corrections, or applies them with the wrong sign",
    Kind.SMALL_SIGMA: "GST is too hopeful: it may hold variances, or leave out the corrections' own sigma",
    Kind.LARGE_SIGMA: "GST is not in metres, or is not the filter's own",
    Kind.UNCORRECTED: "its corrections lapse: it drops radio bytes while it solves, or misjudges the time",
    Kind.LARGE_ERROR: "a term of the range is missing or has the wrong sign: check the corrections, the "
    "satellites' clocks with relativity and group delay, and the Earth's rotation",
}


def diagnosis(scenario: Scenario, script: Script, answers: Answers, found: Sequence[Breach]) -> str:
    kinds = {breach.kind for breach in found}
    cause = _of_sentences(script, answers) if Kind.NO_FIX in kinds else ""
    early = np.arange(len(script.steps)) < EVENT_S - _EVENT_LEAD_STEPS
    # A device that was sound for nine tenths of the time before the event has failed through it.
    if not cause and all(each.steps[early].sum() <= 0.1 * each.judged[early].sum() for each in found):
        cause = scenario.advice
    if not cause and Kind.LARGE_ERROR in kinds:
        cause = _of_coordinates(script, answers)
    if not cause and Kind.UNCORRECTED in kinds and not np.isin(answers.quality, CORRECTED).any():
        cause = (
            "no frame reaches its receiver: check the radio's port, that all 256 byte values pass, "
            "the sender, and that device and bench have the same key or none"
        )
    if not cause and Kind.LARGE_ERROR in kinds:
        cause = _of_errors(script, answers) or (scenario.advice if scenario.sky == "town" else "")
        cause = cause or _BY_KIND[Kind.LARGE_ERROR]
    return cause or _BY_KIND.get(found[0].kind, "it drops epochs, or starts its filter again and again")


def _of_sentences(script: Script, answers: Answers) -> str:
    if not answers.written_bytes:
        is_ubx = script.steps[0].module.startswith(SYNC)
        protocol = "UBX RXM-RAWX" if is_ubx else "RTCM 3 MSM7, or cannot date it"
        return f"it does not decode {protocol}"
    if answers.damaged > answers.sentences:
        return "its NMEA checksums are wrong: take all bytes between $ and *"
    if not answers.sentences:
        return "what it writes is not NMEA: check the baud rate"
    if len(answers.mistimed_s) > answers.has_fix.sum():
        ahead_s = float(np.median(answers.mistimed_s))
        if abs(ahead_s - leap_seconds(script.time_s[0])) < 0.5:
            return "its sentences have GPS time, where NMEA has UTC: take off the leap seconds"
        if abs(ahead_s) > DAY_S / 2:
            return f"the date in RMC is {ahead_s / DAY_S:+.0f} days off: check the week number and its era"
        return f"its times are {ahead_s:+.2f} s off the epochs: give a fix the time of its measurements"
    if not answers.has_fix.any():
        return "it has epochs but never a fix: check its ephemerides, their dates, and its orbits"
    return ""


def _of_coordinates(script: Script, answers: Answers) -> str:
    place_deg = answers.place[answers.has_fix, :2]
    true_deg = np.column_stack(to_geodetic(script.true_m[answers.has_fix])[:2])
    if np.median(np.abs(place_deg - true_deg).max(axis=1)) > 1 > np.abs(abs(place_deg) - abs(true_deg)).max():
        return "it writes N for S or E for W"
    if np.median(answers.error_m[answers.has_fix]) > 1000:
        return (
            "it is kilometres off: NMEA has degrees and minutes; else check the satellites' clocks and times"
        )
    return ""


def _of_errors(script: Script, answers: Answers) -> str:
    rows = answers.has_fix & (script.awake_s >= EVENT_S / 4)
    error_m = answers.error_enu_m[rows]
    if not len(error_m):
        return ""
    axes = local_axes(*to_geodetic(script.true_m[0])[:2])
    velocity_m_s = (np.gradient(script.true_m, script.time_s, axis=0) @ axes.T)[rows]
    lag_s = -np.sum(error_m * velocity_m_s) / max(np.sum(velocity_m_s**2), 1.0)
    if rms(error_m.ravel()) > _PLAIN_RATIO * rms((error_m + lag_s * velocity_m_s).ravel()):
        return (
            f"its positions are {lag_s:.1f} s behind their times: it writes an older fix, or smooths too much"
        )
    east_m, north_m, up_m = np.median(error_m, axis=0)
    if abs(east_m) > max(10, _PLAIN_RATIO * np.hypot(north_m, up_m)):
        return (
            f"it is {east_m:+.0f} m off to the east: allow for the Earth's rotation while the signal travels"
        )
    if abs(up_m) > max(1, _PLAIN_RATIO * np.hypot(east_m, north_m)):
        cause = "GGA's altitude and geoid must add up to the ellipsoidal height"
        return f"only its height is off, by {up_m:+.1f} m: " + (
            cause if abs(up_m) > 20 else f"check the troposphere and the ionosphere; also, {cause}"
        )
    return ""
