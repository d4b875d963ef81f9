"""Receivers with one fault each must fail the case that is meant to catch it."""

import sys
from types import ModuleType

import pytest

from firmware_sim.micropython_wasi import FOLDER
from formats.vectors import FEATURES, shipped_cases
from ionocast.kit.micropython import one_file
from ionocast.kit.reference import ReferenceDevice
from ionocast.kit.running import run_cases

SOURCE = one_file()
FAULTS = [
    ("cold-start", "return NO_MESSAGE\n", "return OK\n"),
    ("no-clock", "if clock_s and self._unclocked and", "if False and"),
    ("handover", "_mul(_mul(x_q30, x_q30), (3 << 29) - x_q30)", "(x_q30 >> 1)"),
    ("handover", "max(stamp_s, now_s)", "stamp_s"),
    ("correction-handover", ", -ray._ms_since(self.end_s))", ",)"),
    ("crowded-handovers", "if len(self.issues) == _ISSUES:", "if False:"),
    ("lost-frames", "            return NO_BASE", "            batch.base_epoch_s = epochs_s[0]"),
    ("corrupt-frames", "return crc == 0", "return True"),
    ("cut-frames", "starts.append(at)", "starts = starts or [at]"),
    ("shared-port", "starts.append(at)", "starts = starts or [at]"),
    ("replays", "return REPLAYED", "pass"),
    ("future-stamps", "min(_LAST_STAMP_S, now_s + _MAX_AHEAD_S)", "_LAST_STAMP_S"),
    ("expiry", "(self.time_s - time_s) * 1000 + self.time_ms", "(self.time_s - time_s) * 1000"),
    ("week-rollover", "self._ray._ms_since(end_s) > 0", "self._ray.time_s % 604800 > end_s % 604800"),
    ("week-rollover", '"big")', '"big", signed=True)'),
    ("sequence-rollover", "sequence - self._sequence - 1 & 255", "0 if sequence > self._sequence else 255"),
    ("leaving-the-area", "if out_q30 < 0 or not", "if not"),
    ("leaving-the-area", "4 * square_q28 if square_q28 <= _ONE >> 2 else -1", "min(4 * square_q28, _ONE)"),
    ("date-line-and-poles", "_signed(self.centre >> 13, 12)", "(self.centre >> 13)"),
    ("low-rays", "(self.rim & 31) * 11930464", "0"),
    ("bad-input", "and -5000 <= self.height_m <= 45000", ""),
    ("extreme-coefficients", "total >>= shift", "total = _signed(total >> shift, 30)"),
    ("extreme-coefficients", "max(stec_q16, 0)", "stec_q16"),
    ("unknown-type", "if self.basis > _TRAPEZIUM:", "self.basis %= 5\n        if False:"),
    ("unknown-version", "if version != 1:", "if False:"),
    ("malformed-frames", "_require(least <= value <= most)", "value = max(least, min(value, most))"),
    ("two-senders", "if until_s and now_s <= until_s + 1:", "if False:"),
    ("forged-frames", "range(_TAG_BYTES)", "range(_TAG_BYTES - 1)"),
    ("forged-frames", "if self._keyed and not", "if self._keyed and signed and not"),
    ("signed-replays", "return REPLAYED", "pass"),
    ("key-lengths", "bytes(64 - len(key))", "bytes(32)"),
    ("full-table", "del batch.rows[max(batch.rows)]", "del batch.rows[min(batch.rows)]"),
    ("arc-handover", "if below is not None and", "if False and"),
    ("polynomial-terms", "along_x[degree - j] * along_y[j]", "along_x[j] * along_y[degree - j]"),
    ("trapezium-terms", "if mirrored and (k + m) & 1:", "if False:"),
    ("satellite-terms", "values_q30 += [x_q30, y_q30]", "values_q30 += [y_q30, x_q30]"),
    ("sigma", "(area.core << 26)", "0"),
    ("klobuchar", "return Result(KLOBUCHAR, 4", "return Result(OK, 4"),
    ("clock-steps-forward", "clock_s or stamp_s, self._admit(", "stamp_s, self._admit("),
    ("clock-steps-back", "min(_LAST_STAMP_S, now_s + _MAX_AHEAD_S)", "now_s"),
    ("sleep-and-wake", "(self.time_s - time_s) * 1000", "_signed(self.time_s - time_s, 16) * 1000"),
    ("overrun", "starts.append(at)", "starts = starts or [at]"),
    ("short-correction", "(weight_q30, elapsed_ms, self.inv", "(_ONE, elapsed_ms, self.inv"),
    ("ephemeris-change", "counts + row.former_offset", "counts"),
    ("lost-ephemeris-change", "return Range(OTHER_EPHEMERIS)", "pass"),
    ("faulty-satellite", "self.sigma < 0 or old.sigma < 0 or ", ""),
    ("phase-through-revisions", " - (constant << to_q16)", ""),
    ("phase-starts-anew", "if total_q30 and arc !=", "if False and arc !="),
    ("forged-ranges", "if self._keyed and not", "if self._keyed and kind != 5 and not"),
    (
        "ranges-across-weeks",
        "ray._ms_since(row.stamp_s)",
        "ray._ms_since(0) % 604800000 - row.stamp_s % 604800 * 1000",
    ),
    (
        "ranges-of-another-sender",
        "self._store = _Store(self._store.table_words, until_s, holds_arcs)",
        "self._store.issues = []",
    ),
    ("gps-time", "604800 * week", "604800 * (week & 1023)"),
    ("angles", "deg_e7 * 1281023894", "deg_e7 * 1281024894"),
    ("satellite-numbers", "2: GALILEO, 3: BEIDOU", "3: GALILEO, 2: BEIDOU"),
    ("ephemeris-names", "utc_time_of_day_s + 10800", "utc_time_of_day_s"),
    ("covered-correction", "covered.update(batch.rows)", "pass"),
    ("carrier-values", "_mul(phase.rate << 15, u_q26)", "_mul(-phase.rate << 15, u_q26)"),
    ("carrier-unwrapping", " + old.rate * (self.epoch_s - old.epoch_s)", ""),
    ("carrier-slips", "other.epoch_s <= self.unbroken_s", "other.epoch_s <= self.unbroken_s + 30"),
    ("carrier-restarts", " or phase.epoch_s < block.epoch_s - block.based_s", ""),
    ("further-anchors", "5 * self._squared_distance(site)", "4 * self._squared_distance(site)"),
    ("slips-at-two-anchors", "if not phase.covers(self.phases[_FIRST][satellite]):", "if False:"),
    ("carrier-of-a-faulty-satellite", "return Carrier(DO_NOT_USE)", "pass"),
    ("forged-carrier", "if self._keyed and not", "if self._keyed and kind != 6 and not"),
    ("bursts", "period_s + 1, 0)", "period_s + 1, 1)"),
]


class Ported(ReferenceDevice):
    """The MicroPython receiver, with a change to its text."""

    def __init__(self, monkeypatch, old="", new=""):
        source, receiver = SOURCE, ModuleType("ionocast_receiver")
        assert old in source
        exec(source.replace(old, new), vars(receiver))
        monkeypatch.setitem(sys.modules, "ionocast_receiver", receiver)
        exec((FOLDER / "bench_device.py").read_text(), names := {"__name__": "bench_device"})
        self.device = names["Device"]()

    def ask(self, command):
        return self.device.answer(command).split()[1:]


@pytest.fixture(scope="module")
def cases():
    return {case.name: case for case in shipped_cases()}


@pytest.mark.parametrize(("name", "old", "new"), FAULTS, ids=[fault[0] for fault in FAULTS])
def test_a_fault_fails_its_case_even_in_a_device_that_shows_only_its_answers(
    monkeypatch, cases, name, old, new
):
    features = [feature for feature in FEATURES if feature not in ("events", "counters")]
    (result,) = run_cases(Ported(monkeypatch, old, new), features, [cases[name]], tolerance_tecu=0.05)
    assert result.outcome == "failed" and "= error" not in result.detail


def test_without_a_fault_those_cases_pass(monkeypatch, cases):
    results = run_cases(Ported(monkeypatch), FEATURES, [cases[name] for name, _, _ in FAULTS])
    assert {result.outcome for result in results} == {"passed"}


def test_one_low_bit_fails_unless_there_is_a_tolerance(monkeypatch, cases):
    device = Ported(monkeypatch, "total >>= shift", "total = (total >> shift) + 1")
    for tolerance_tecu, outcome in ((0, "failed"), (0.001, "passed")):
        (result,) = run_cases(device, FEATURES, [cases["polynomial-terms"]], tolerance_tecu)
        assert result.outcome == outcome
