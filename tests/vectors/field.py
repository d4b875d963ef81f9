"""What testers meet in the field: a clock that steps, sleep, overruns and a change of ephemeris."""

from dataclasses import replace

import numpy as np

from firmware_sim.engine import TIME_UNKNOWN, Event, Status
from tests.messages import KEY, T0, ranges, regional, satellites, with_revisions
from tests.vectors.scenarios import WEEK_S, fade
from tests.vectors.script import case

OLD, NEW, NEWER = 83, 84, 85  # names of ephemerides


@case()
def clock_steps_forward(s):
    """While the clock is a week ahead nothing is answered, and nothing that is held is spoilt."""
    s.send(T0, regional())
    s.send(T0, satellites({5: 2}))
    s.expect(T0 + 60 + WEEK_S, Status.EXPIRED)
    s.send(T0 + 100, regional(T0 + 100, 50), Event.UNTIMELY, now_s=T0 + 100 + WEEK_S)
    s.say("Once it is right again, what was held still holds, and the next frames are taken.")
    s.expect(T0 + 200, [12, 10], sat=[5, 6])
    s.send(T0 + 200, regional(T0 + 200, 20))
    s.send(T0 + 200, satellites({5: -1}, T0 + 200))
    s.expect(T0 + 260, [19, 20], sat=[5, 6])
    s.say("A step inside a hand-over goes on from the new time.")
    s.send(T0 + 300, regional(T0 + 300, 28))
    after_s = np.array([10, 28, 29])
    s.expect(T0 + 300 + after_s, 20 + 8 * fade(after_s / 60), sat=6)


@case()
def clock_steps_back(s):
    """A clock that falls 18 s behind, as when UTC is taken for GPS time, still takes frames."""
    s.send(T0, regional())
    s.send(T0 + 100, regional(T0 + 100, 20), now_s=T0 + 82)
    s.say("They apply from their stamps.")
    s.expect(T0 + np.array([82, 100, 130, 160]), [10, 10, 15, 20])
    s.say("One that falls 40 s behind takes none, and goes on with what it holds.")
    s.send(T0 + 300, regional(T0 + 300, 50), Event.UNTIMELY, now_s=T0 + 260)
    s.expect(T0 + np.array([260, 390]), 20)
    s.say("Before the oldest model's start there is no answer.")
    s.expect(T0 + np.array([-1, -3600]), Status.NO_MESSAGE)
    s.say("Once the clock is right, the repeat of the model that it missed is taken.")
    s.send(T0 + 400, regional(T0 + 300, 50))
    s.expect(T0 + 460, 50)


@case()
def sleep_and_wake(s):
    """The device sleeps in the middle of a frame, and wakes with its memory in the middle of another."""
    s.send(T0, regional())
    s.send(T0, satellites({5: 2}))
    s.hear(s.frame(T0 + 100, regional(T0 + 100, 50))[:17], T0 + 100)
    s.hear(s.frame(T0 + 400, regional(T0 + 400, 60))[17:], T0 + 400)
    s.expect(T0 + 470, [12, 10], sat=[5, 6])
    s.say("After a longer sleep the correction has ended, and after a longer one the model too.")
    s.expect(T0 + 700, 10)
    wake_s = T0 + 65536 + 100  # a time of 16 bits would find all of it fresh
    s.expect(wake_s, Status.EXPIRED)
    s.say("Corrections that come before the next model are not added to the old one.")
    s.sequence = 200
    s.send(wake_s, satellites({5: 9}, wake_s - 100), Event.NO_BASE)
    s.expect(wake_s + 1, Status.EXPIRED)
    s.say("That model applies at once, with nothing of the old model or its corrections in it.")
    s.send(wake_s + 10, regional(wake_s - 100, 30))
    s.expect(wake_s + np.array([10, 11, 40]), 30)
    s.say("A device that wakes with no clock takes frames until it has one.")
    wake_s += 86400
    s.send(wake_s, regional(wake_s, 14), now_s=TIME_UNKNOWN)
    s.send(wake_s, satellites({5: 3}, wake_s), now_s=TIME_UNKNOWN)
    s.expect(wake_s + 30, [17, 14], sat=[5, 6])


@case()
def overrun(s):
    """Bytes lost from the middle of a frame cost that frame, but not the one straight after it."""
    s.send(T0, regional())
    offsets_tecu = dict.fromkeys(range(1, 21), 9)
    for index, (at, count) in enumerate([(2, 1), (3, 1), (12, 1), (12, 16), (30, 8), (-2, 1)], 1):
        time_s = T0 + 50 * index
        frame = s.frame(time_s, satellites(offsets_tecu))
        damaged = frame[:at] + frame[at + count :]
        s.hear(damaged + s.frame(time_s, satellites({6: index})), time_s, Event.ACCEPTED)
        s.expect(time_s + 30, [10, 10 + index], sat=[5, 6])
    s.say("A loss across two frames joins them into one of the right length, which is void.")
    first, second, third = (s.frame(T0 + 400, satellites({sat: 4})) for sat in (7, 8, 9))
    s.hear(first[:12] + second[12:] + third, T0 + 400, Event.ACCEPTED)
    s.expect(T0 + 430, [10, 10, 14], sat=[7, 8, 9])
    s.counters(good=8, lost=8, skipped=0)


@case()
def short_correction(s):
    """A correction that is shorter than its hand-over fades in and out at once, and never counts in full."""
    s.send(T0, regional())
    for stamp_s, valid_s, handover_s in ((T0, 20, 30), (T0 + 100, 10, 320), (T0 + 200, 50, 30)):
        s.send(stamp_s, satellites({5: 64}, valid_s=valid_s, handover_s=handover_s))
        after_s = valid_s * np.array([0, 0.1, 0.35, 0.5, 0.8, 0.99, 1, 1.1])
        share = fade(after_s / handover_s) * fade((valid_s - after_s) / handover_s)
        s.expect(stamp_s + after_s, 10 + 64 * share)
    s.say("It does not push out the longer one beneath it.")
    s.send(T0 + 300, satellites({5: 2}))
    s.send(T0 + 400, satellites({5: 8}, valid_s=40, handover_s=30))
    s.send(T0 + 435, satellites({6: 1}))
    s.expect(T0 + 450, 12)
    s.say("So too when it is cut short by its model's end.")
    s.send(T0 + 1180, satellites({7: 8}))
    s.expect(T0 + 1190, 10 + 8 * fade(1 / 3) ** 2, sat=7)


@case("ranges")
def ephemeris_change(s):
    """A range correction holds only for the ephemeris that it names."""
    s.send(T0, ranges({5: 1.5, 6: -1}, OLD))
    s.expect_range(T0 + 10, 1.5, OLD)
    s.say("A user who has the new ephemeris before its correction is refused.")
    s.expect_range(T0 + 10, Status.OTHER_EPHEMERIS, NEW)
    s.say("After the change, each ephemeris gets its own value, and a user who names none gets the new one.")
    s.send(T0 + 100, ranges({5: -0.5}, NEW))
    s.expect_range([T0 + 100] * 2, [1.5, -0.5], [OLD, NEW])
    s.expect_range(T0 + 100, [-0.5, -1], sat=[5, 6])
    s.say("The old one follows later corrections, until its own would have ended.")
    s.send(T0 + 400, ranges({5: -0.25}, NEW))
    s.expect_range([T0 + 600] * 2, [1.75, -0.25], [OLD, NEW])
    s.expect_range(T0 + 601, Status.OTHER_EPHEMERIS, OLD)
    s.expect_range(T0 + 601, -0.25, NEW)


@case("ranges")
def lost_ephemeris_change(s):
    """When the frame of a change is lost, the old correction is never given for the new ephemeris."""
    s.send(T0, ranges({5: 1.5}, OLD))
    s.frame(T0 + 100, ranges({5: -0.5}, NEW))
    s.expect_range(T0 + 150, Status.OTHER_EPHEMERIS, NEW)
    s.expect_range(T0 + 150, 1.5, OLD)
    s.say("The next frame makes up for it.")
    s.send(T0 + 200, ranges({5: -0.5}, NEW))
    s.expect_range([T0 + 200] * 2, [1.5, -0.5], [OLD, NEW])
    s.say("After a second change the first ephemeris is refused.")
    s.send(T0 + 300, ranges({5: 3}, NEWER))
    s.expect_range([T0 + 300] * 2, [-0.5, 3], [NEW, NEWER])
    s.expect_range(T0 + 300, Status.OTHER_EPHEMERIS, OLD)
    s.say("A device that slept through a change has no value for the old ephemeris.")
    s.send(T0 + 2000, ranges({5: 1}, NEWER + 1))
    s.expect_range(T0 + 2000, Status.OTHER_EPHEMERIS, NEWER)


@case("ranges")
def faulty_satellite(s):
    """A mark applies at once, whatever the ephemeris, and only to its satellite."""
    s.send(T0, ranges({5: 1.5, 6: -1}, OLD))
    s.send(T0 + 30, ranges({5: None}, NEW))
    s.expect_range([T0 + 30] * 3, Status.DO_NOT_USE, [OLD, NEW, NEWER])
    s.expect_range(T0 + 30, -1, OLD, sat=6)
    s.say("A new correction lifts it, but not for the ephemeris from before the fault.")
    s.send(T0 + 60, ranges({5: 2}, NEW))
    s.expect_range(T0 + 60, 2, NEW)
    s.expect_range(T0 + 60, Status.OTHER_EPHEMERIS, OLD)


def _revised(offset_tecu, revision_tecu, **arc):
    return with_revisions(satellites({5: offset_tecu}), {5: revision_tecu}, **arc)


@case("phase")
def phase_through_revisions(s):
    """When the sender revises a satellite's level, the delay follows and the delay for phase stays."""
    s.send(T0, regional())
    s.expect_phase(T0, Status.NO_SATELLITE)
    s.send(T0, _revised(2, 0))
    s.expect_phase(T0 + np.array([1, 15, 30]), 12, arc=36)
    s.send(T0 + 100, _revised(5, 3))
    after_s = np.array([0, 7, 15, 30])
    s.expect(T0 + 100 + after_s, 12 + 3 * fade(after_s / 30))
    s.expect_phase(T0 + 100 + after_s, 12, arc=36)
    s.say("A change of the ionosphere itself moves both.")
    s.send(T0 + 200, _revised(6, 3))
    s.expect_phase(T0 + 200 + after_s, 12 + fade(after_s / 30), arc=36)
    s.say("Revisions are sums, so a lost frame leaves no error behind.")
    s.frame(T0 + 300, _revised(1, -2))
    s.send(T0 + 400, _revised(-1, -4))
    s.expect_phase(T0 + 400 + after_s, 13, arc=36)
    s.say("The delay for phase may be negative, and ends with its correction.")
    s.send(T0 + 500, _revised(0, 12))
    s.expect_phase(T0 + np.array([530, 1099]), -2, arc=36)
    s.expect_phase(T0 + 1100, Status.NO_SATELLITE)


@case("phase")
def phase_starts_anew(s):
    """A new pass has another arc number, and is never blended with the last."""
    s.send(T0, regional())
    s.send(T0, _revised(5, 3))
    s.expect_phase(T0 + 50, 12, arc=36)
    s.send(T0 + 100, _revised(8, 0, pass_number=1))
    s.expect_phase(T0 + np.array([101, 115, 130]), 18, arc=37)
    s.say("So too when the sender starts again.")
    s.send(T0 + 200, _revised(1, 0, run=10, pass_number=1))
    s.expect_phase(T0 + np.array([201, 215, 230]), 11, arc=41)
    s.say("A correction with no revisions gives a delay, but none for phase.")
    s.send(T0 + 300, satellites({5: 4}))
    s.expect(T0 + 330, 14)
    s.expect_phase(T0 + 330, Status.NO_SATELLITE)


@case()
def revisions_leave_the_delay(s):
    """With or without the delay for phase, revisions after a frame's corrections change no delay."""
    s.send(T0, regional())
    s.send(T0, with_revisions(satellites({5: 2, 70: -3}), {5: 7, 70: -20}))
    s.expect(T0 + 30, [12, 7], sat=[5, 70])


@case(lacks=("ranges",))
def ranges_left_out(s):
    """A receiver without range corrections skips them, and loses nothing else."""
    s.send(T0, regional())
    s.passes_over(T0, ranges({5: 1.5}))
    s.send(T0, satellites({5: 2}))
    s.expect(T0 + 30, 12)


@case("ranges", "auth")
def forged_ranges(s):
    """A range frame with no tag, or with another key's, neither changes a value nor marks a satellite."""
    s.init(key=KEY)
    s.send(T0, ranges({5: 1.5, 6: -1}))
    for key in (None, KEY[::-1]):
        s.send(T0 + 10, ranges({5: 30, 6: None}), Event.UNAUTHENTIC, key=key)
        s.expect_range(T0 + 10, [1.5, -1], sat=[5, 6])


@case("ranges")
def ranges_across_weeks(s):
    """A range correction and its rate go on across the week's end."""
    end_s = T0 - T0 % WEEK_S + WEEK_S
    rising = ranges({5: 1}, rates=True)
    s.send(end_s - 100, replace(rising, corrections=(replace(rising.corrections[0], counts=(64, 96)),)))
    s.expect_range(end_s + np.array([-100, -1, 0, 200, 500]), [1, 1.2475, 1.25, 1.75, 2.5])
    s.say("It is not fresh at the same time of another week.")
    s.expect_range(end_s - 50 + WEEK_S * np.array([-1, 1, 1024]), Status.EXPIRED)


@case("ranges")
def ranges_of_another_sender(s):
    """Each sender's ranges have their own clock and ionosphere, so a change of sender drops them all."""
    s.send(T0, regional(valid_s=60))
    s.send(T0, ranges({5: 1.5, 6: -1}))
    s.send(T0 + 100, regional(T0 + 100), sender=2)
    s.expect_range(T0 + 100, Status.NO_MESSAGE)
    s.send(T0 + 110, ranges({6: 2}), sender=2)
    s.expect_range(T0 + 110, Status.NO_SATELLITE)
    s.expect_range(T0 + 110, 2, sat=6)


@case()
def covered_correction(s):
    """A correction that a newer one covers comes back when that one fades out, if no frame came meanwhile."""
    for frame_s, expected_tecu in ((None, 12), (131, 12), (132, 10), (169, 10), (170, 12)):
        s.init()
        s.send(T0, regional())
        s.send(T0, satellites({5: 2}))
        s.send(T0 + 100, satellites({5: 8}, valid_s=100))
        if frame_s:
            s.say("A frame drops it from 2 s after the newer one's fade-in until that one's fade-out begins.")
            s.send(T0 + frame_s, satellites({6: 1}))
        s.expect(T0 + 200, expected_tecu)
