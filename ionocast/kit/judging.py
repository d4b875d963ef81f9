"""Whether a reply is right, and how to say what is wrong with it."""

import re
from collections.abc import Sequence
from enum import IntEnum

from firmware_sim.engine import Counters, Event, Status
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, L1_HZ
from formats.vectors import Exchange

_SIGMA_SHARE = 0.02  # the C library keeps 14 bits of the largest part of a sigma, and rounds up
_CARRIER_LIMITS_Q16 = 2**16 // 256, 2**16 // 500  # 1/256 cycle of phase, and 2 mm of troposphere
_TURNS_LIMIT_Q32 = 12  # 1e-6 degrees
_RESULT_VERBS = ("delay", "klobuchar", "carrier", "phase", "epoch")


def numbers_of(words: Sequence[str]) -> tuple[int, ...] | None:
    return tuple(map(int, words)) if all(re.fullmatch(r"-?[0-9]{1,10}", word) for word in words) else None


def _fixed_limits(step: Exchange) -> tuple[float, ...]:
    """For a port that is not bit-exact, where a tolerance that suits a delay would be no test."""
    if step.verb == "carrier-phase" and step.reply[0] == Status.OK:
        return 0, *_CARRIER_LIMITS_Q16, *(_SIGMA_SHARE * sigma for sigma in step.reply[3:5]), *[0] * 6
    return (_TURNS_LIMIT_Q32,) * len(step.reply) if step.verb in ("turns", "look") else ()


def is_right(step: Exchange, reply: tuple[int, ...], tolerance_tecu: float) -> bool:
    """Only the values of an answer have a tolerance: a status, and the zeros of a refusal, never do."""
    expected = step.reply
    if tolerance_tecu and len(reply) == len(expected) and (fixed_limits := _fixed_limits(step)):
        return all(abs(a - b) <= limit for a, b, limit in zip(reply, expected, fixed_limits, strict=True))
    if not tolerance_tecu or step.verb not in (*_RESULT_VERBS, "range") or expected[0] > Status.KLOBUCHAR:
        return reply == expected
    if len(reply) != len(expected) or reply[0] != expected[0]:
        return False
    carrier_hz = 1000 * int(step.command.split()[1]) if step.verb == "carrier" else L1_HZ
    tecu_q16 = tolerance_tecu * 2**16
    m_q16 = tecu_q16 * DELAY_M_HZ2_PER_TECU / carrier_hz**2 + 8  # the library's product is up to 6 too low
    limits = tecu_q16, tecu_q16 + _SIGMA_SHARE * expected[2], m_q16, m_q16 + _SIGMA_SHARE * expected[4]
    if step.verb == "range":  # the tolerance as metres on L1; the ephemeris's name is exact
        limits = m_q16, m_q16, m_q16 + _SIGMA_SHARE * expected[3], 0
    differences = [abs(a - b) for a, b in zip(reply[1:], expected[1:], strict=True)]
    return all(a <= limit for a, limit in zip(differences, (*limits, 0), strict=False))  # and so is an arc


def in_words(verb: str, reply: tuple[int, ...]) -> str:
    """The numbers of a reply, and then their meaning."""
    meaning = ""
    if verb == "feed":
        meaning = ", ".join(_name(Event, code) for code in reply) or "no frame"
    elif verb == "counters" and len(reply) == len(Counters._fields):
        meaning = ", ".join(Counters._fields)
    elif (verb, len(reply)) in (("key", 1), ("burst", 3)):
        meaning = _name(Status, reply[0])
    elif verb == "carrier-phase" and len(reply) == 11:
        meaning = _name(Status, reply[0])
        if any(reply[1:]):
            phase_cycles, troposphere_m, sigma_m = (value / 2**16 for value in reply[1:4])
            meaning += (
                f", {phase_cycles:.3f} cycles, troposphere {troposphere_m:.4f} m, sigma {sigma_m:.4f} m"
            )
            meaning += f", ephemeris {reply[8]}, arc {reply[10]}"
    elif verb == "range" and len(reply) == 5:
        meaning = _name(Status, reply[0])
        if any(reply[1:]):
            correction_m, troposphere_m, sigma_m = (value / 2**16 for value in reply[1:4])
            meaning += f", {correction_m:.4f} m, troposphere {troposphere_m:.4f} m, sigma {sigma_m:.4f} m"
            meaning += f", ephemeris {reply[4]}"
    elif verb in _RESULT_VERBS and len(reply) == 5 + (verb == "phase"):
        meaning = _name(Status, reply[0])
        if any(reply[1:]):
            stec_tecu, sigma_tecu, delay_m = (value / 2**16 for value in reply[1:4])
            meaning += f", {stec_tecu:.5f} TECU, sigma {sigma_tecu:.5f}, {delay_m:.5f} m"
            meaning += f", arc {reply[5]}" if verb == "phase" else ""
    return " ".join(["=", *map(str, reply)]) + f"  ({meaning})" * bool(meaning)


def _name(kind: type[IntEnum], code: int) -> str:
    return next(
        (member.name.lower() for member in kind if member == code), f"no such {kind.__name__.lower()}"
    )
