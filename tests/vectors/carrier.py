"""Carrier corrections and the burst schedule."""

from dataclasses import replace

import numpy as np

from firmware_sim.engine import TIME_UNKNOWN, Event, Status
from formats.message.frames import Burst, Carrier
from tests.carriers import EAST_DEG, FIRST_DEG, NORTH_DEG, block, carrier, random_carrier_session
from tests.messages import KEY, T0, ranges, rays_at, regional, with_bits
from tests.vectors.scenarios import WEEK_S
from tests.vectors.script import case, resealed

FEATURE = "carrier-phase"


@case(FEATURE)
def carrier_values(s):
    """The first frame is enough: the phase goes on at its rate from its epoch, with no model and no area."""
    s.expect_carrier(T0, Status.NO_MESSAGE)
    s.send(T0 + 2, carrier({5: 1.25, 139: 3.5}, rate_cycles=-0.5, lag_s=2))
    s.expect_carrier(T0 + np.array([-30, 0, 7.5, 90]), [1.75, 1.25, 1.125, -0.25])
    s.expect_carrier(T0 + 30, 3, sat=139, lat_deg=-40)
    s.expect_carrier(T0 + np.array([-30.001, 90.001]), Status.EXPIRED)
    s.expect_carrier(T0, Status.NO_SATELLITE, sat=[0, 6])
    s.expect_carrier(T0, Status.BELOW_MASK, elevation_deg=-1)
    s.expect_carrier(T0, Status.BAD_INPUT, height_m=50000)
    s.say("The troposphere is the standard one, along the user's ray.")
    s.expect_carrier(T0, 1.25, height_m=[[-400], [0], [3000]], elevation_deg=[3, 15, 60])
    s.say("Each grade and gradient, at the longest ages.")
    for grade in range(8):
        s.send(T0 + 10, carrier({5: 1}, grade=grade, gradient_code=2 * grade + grade % 2, valid_s=450))
        s.expect_carrier(T0 + np.array([10, 40, 460]), 1)
    s.say("A frame that has ended when it arrives is skipped.")
    s.send(T0 + 20, carrier({5: 2}), Event.UNTIMELY, now_s=T0 + 111)
    s.expect_carrier(T0 + 111, 1)


@case(FEATURE)
def carrier_unwrapping(s):
    """Along an arc the receiver adds the multiple of 4 cycles that the last value and its rate predict."""
    for step in range(5):
        s.send(T0 + 30 * step, carrier({5: 1 + 3 * step}, rate_cycles=3))
        s.expect_carrier(T0 + 30 * step, 1 + 3 * step, "same" if step else "new")
    s.say("Lost frames cost nothing while the sender vouches for the time between.")
    s.frame(T0 + 150, carrier({5: 16}, rate_cycles=3))
    s.frame(T0 + 180, carrier({5: 19}, rate_cycles=3))
    s.send(T0 + 210, carrier({5: 20.25}, rate_cycles=-3.5))
    s.expect_carrier(T0 + 210, 20.25, "same")
    s.send(T0 + 270, carrier({5: 15}))
    s.expect_carrier(T0 + 270, 15, "same")
    s.say("A new ephemeris keeps the arc, and a long name has all ten bits.")
    s.send(T0 + 300, carrier({5: 14}, ephemeris=1001, long_names=True))
    assert s.expect_carrier(T0 + 300, 14, "same")[0, 8:10].tolist() == [1001, 1023]


@case(FEATURE)
def carrier_slips(s):
    """A slip starts a new arc for its satellite alone."""
    s.send(T0, carrier({5: 1, 6: 2}))
    s.expect_carrier(T0, [1, 2], "new", sat=[5, 6])
    s.send(T0 + 30, Carrier((block({5: 2}, unbroken_s=0), block({6: 2}))))
    s.expect_carrier(T0 + 30, 2, "new")
    s.expect_carrier(T0 + 30, 2, "same", sat=6)
    s.send(T0 + 60, carrier({5: 2}, unbroken_s=30))
    s.expect_carrier(T0 + 60, 2, "same")
    s.say("So too when the frame that told of it is lost.")
    s.frame(T0 + 90, carrier({5: 3}, unbroken_s=0))
    s.send(T0 + 120, carrier({5: 3}, unbroken_s=30))
    s.expect_carrier(T0 + 120, 3, "new")
    s.say("And after a gap that is longer than the sender vouches for.")
    s.send(T0 + 211, carrier({5: 3}))
    s.expect_carrier(T0 + 211, 3, "new")
    s.say("A time of 16 bits, or of the week, would find these fresh.")
    s.expect_carrier(T0 + 211 + np.array([65536, WEEK_S]), Status.EXPIRED)
    s.send(T0 + 211 + 65536, carrier({5: 3}))
    s.expect_carrier(T0 + 211 + 65536, 3, "new")


@case(FEATURE)
def carrier_restarts(s):
    """After a restart no value of the old common clock is given, even if only part of the new set arrives."""
    s.send(T0, carrier({5: 1, 6: 2}))
    s.expect_carrier(T0, 1, "new")
    s.send(T0 + 30, carrier({5: 1.5}, based_s=0))
    s.expect_carrier(T0 + 30, 1.5, "new")
    s.expect_carrier(T0 + 30, Status.NO_SATELLITE, sat=6)
    s.say("Frames of one epoch add up.")
    s.send(T0 + 30, carrier({6: 2.5}, based_s=0))
    s.expect_carrier(T0 + 30, 1.5, "same")
    s.expect_carrier(T0 + 30, 2.5, sat=6)
    s.say("Another first anchor drops the old one's values.")
    s.send(T0 + 60, carrier({5: 1.5}, NORTH_DEG, further=False))
    s.expect_carrier(T0 + 60, 1.5, "new", anchor_deg=NORTH_DEG)
    s.expect_carrier(T0 + 60, Status.NO_SATELLITE, sat=6)
    s.say("So does another sender, and its arcs have other numbers.")
    s.init()
    s.send(T0, carrier({5: 1, 6: 2}))
    s.expect_carrier(T0, 1)
    s.send(T0 + 30, carrier({5: 1}), sender=2)
    s.expect_carrier(T0 + 30, 1, "new")
    s.expect_carrier(T0 + 30, Status.NO_SATELLITE, sat=6)


@case(FEATURE)
def further_anchors(s):
    """With no place the first anchor holds."""
    first, north, east = (
        block({5: 1, 6: 2}),
        block({5: 0.5}, NORTH_DEG, rate_cycles=1),
        block({5: 2}, EAST_DEG),
    )
    s.send(T0, Carrier((first, north, east)))
    s.expect_carrier(T0, 1, "new", anchor_deg=FIRST_DEG)
    s.say("A nearer one's value adds to it, with a rate that is the change in 120 s.")
    s.place(52.4, 5.1)
    s.send(T0 + 30, Carrier((first, north, east)))
    s.expect_carrier(T0 + 90, 2, "new", anchor_deg=NORTH_DEG)
    s.say("A satellite that it lacks is refused, since two anchors' whole cycles do not mix.")
    s.expect_carrier(T0 + 90, Status.NO_SATELLITE, sat=6)
    s.say("It stays while no other is a tenth nearer.")
    s.place(52.24, 5)
    s.send(T0 + 90, Carrier((first, block({5: 1}, NORTH_DEG), east)))
    s.expect_carrier(T0 + 90, 2, "same", anchor_deg=NORTH_DEG)
    s.place(52.1, 5.9)
    s.send(T0 + 120, Carrier((first, east, north)))
    s.expect_carrier(T0 + 120, 3, "new", anchor_deg=EAST_DEG)
    s.say("When it has run out, the first anchor serves every satellite again.")
    for stamp_s in range(T0 + 210, T0 + 400, 90):
        s.send(stamp_s, Carrier((first,)))
    s.expect_carrier(T0 + 420, 3, "same")
    s.expect_carrier(T0 + 421, [1, 2], "new", anchor_deg=FIRST_DEG, sat=[5, 6])
    s.say("So too when the user comes back to it.")
    s.send(T0 + 450, Carrier((first, east)))
    s.expect_carrier(T0 + 450, 3, "new", anchor_deg=EAST_DEG)
    s.place(*FIRST_DEG)
    s.send(T0 + 480, Carrier((first, east)))
    s.expect_carrier(T0 + 480, 1, "new", anchor_deg=FIRST_DEG)


@case(FEATURE)
def slips_at_two_anchors(s):
    """A slip at the first anchor voids the further anchor's difference from it."""
    s.place(*NORTH_DEG)
    s.send(T0, Carrier((block({5: 1, 6: 2}), block({5: 1, 6: 1}, NORTH_DEG))))
    s.expect_carrier(T0, [2, 3], "new", sat=[5, 6])
    s.send(T0 + 30, Carrier((block({5: 1.5}, unbroken_s=0), block({6: 2}))))
    s.expect_carrier(T0 + 30, Status.NO_SATELLITE)
    s.send(T0 + 30, carrier({5: 0.5}, NORTH_DEG, unbroken_s=0))
    s.expect_carrier(T0 + 30, 2, "new")
    s.expect_carrier(T0 + 30, 3, "same", sat=6)
    s.say(
        "If the first anchor's frame is lost, a difference from after the slip is not added to the old value."
    )
    s.frame(T0 + 60, carrier({5: 2}, unbroken_s=0))
    s.send(T0 + 60, carrier({5: 0}, NORTH_DEG, unbroken_s=0))
    s.expect_carrier(T0 + 60, Status.NO_SATELLITE)


@case(FEATURE, "ranges")
def carrier_of_a_faulty_satellite(s):
    """A mark refuses the carrier too, until it ends or is lifted."""
    s.send(T0, carrier({5: 1, 6: 2}))
    s.send(T0 + 10, ranges({5: None}, valid_s=30))
    s.expect_carrier(T0 + np.array([10, 40]), Status.DO_NOT_USE)
    s.expect_carrier(T0 + 10, 2, sat=6)
    s.expect_carrier(T0 + 41, 1)


@case(FEATURE, "auth")
def forged_carrier(s):
    """Carrier frames need their tag. Six satellites fit a signed frame of 51 bytes."""
    s.init(key=KEY)
    assert len(s.send(T0, carrier(dict.fromkeys(range(5, 29, 4), 1), rate_cycles=0.25))) <= 51
    for key in (None, KEY[::-1]):
        s.send(T0, carrier({5: 3}), Event.UNAUTHENTIC, key=key)
    s.expect_carrier(T0, 1)


@case(FEATURE)
def malformed_carrier(s):
    """No part of a malformed frame is used, not even a sound block before the fault."""
    s.send(T0, carrier({5: 1}))
    s.hear(resealed(s.frame(T0, Carrier((block({5: 2}), block({6: 2}))))[:-2]), T0, Event.MALFORMED)
    for about, at, bits in (
        ("A lag of 31 s", 33, "00000100000"),
        ("A validity of 0", 34, "0000"),
        ("A short lock time that is not short", 60, "00011"),
    ):
        s.say(f"{about}.")
        s.hear(with_bits(s.frame(T0, carrier({5: 2, 6: 2})), at, bits), T0, Event.MALFORMED)
        s.expect_carrier(T0, 1)
    s.say("A frame with no block is sound, and so are bits after the 0 that ends the blocks.")
    s.send(T0, Carrier(()))
    frame = s.frame(T0, carrier({5: 2}))
    s.hear(resealed(frame[:-3] + b"\x00\xff" + frame[-3:]), T0, Event.ACCEPTED)
    s.expect_carrier(T0, 2)


@case(FEATURE, "default-table")
def forty_carriers(s):
    """The default table holds 40 satellites, and gives the places of those that have ended to others."""
    for stamp_s, least in ((T0, 1), (T0 + 91, 129)):
        for sats in np.arange(least, least + 40).reshape(2, 20).tolist():
            s.send(stamp_s, carrier(dict.fromkeys(sats, 1)))
        s.expect_carrier(stamp_s, 1, sat=[least, least + 39])


@case(FEATURE, "ranges", "burst")
def random_carrier(s):
    """Random frames of a first anchor and three further ones, for a user who jumps between them."""
    rng = np.random.default_rng(2)
    places_deg, stamped = random_carrier_session(rng, frames=30)
    for stamp_s, body in stamped:
        s.place(*places_deg[rng.integers(4)])
        s.hear(s.frame(stamp_s, body), stamp_s, ...)
        s.sample_carrier(rays_at(stamp_s + rng.uniform(0, 60, 3), rng.choice([1, 5, 133, 511], 3)))


@case(lacks=(FEATURE,))
def carrier_left_out(s):
    """A receiver without carrier corrections skips them, and loses nothing else."""
    s.send(T0, regional())
    s.passes_over(T0, carrier({5: 1}))
    s.expect(T0 + 30, 10)


@case("burst")
def bursts(s):
    """Until a schedule comes, the radio must listen."""
    s.expect_burst(T0, Status.NO_MESSAGE)
    s.say("The burst that brought it is not over when it arrives.")
    schedule = Burst(lead_s=298, period_s=300, length_s=20)
    s.send(T0 + 2, schedule)
    for now_s in (TIME_UNKNOWN, T0 + 2, T0 + 19):
        s.expect_burst(now_s, Status.OK, T0, 20)
    s.say("Then comes the next, and two more in case those are lost.")
    for after_s, start_s in ((20, 300), (319, 300), (320, 600), (919, 900)):
        s.expect_burst(T0 + after_s, Status.OK, T0 + start_s, 20)
    s.expect_burst(T0 + 920, Status.EXPIRED)
    s.say("A new schedule replaces it, but not one whose bursts are longer than their period.")
    s.send(T0 + 900, replace(schedule, lead_s=60, period_s=60, length_s=5))
    s.hear(with_bits(s.frame(T0 + 901, schedule), 24, "1"), T0 + 901, Event.MALFORMED)
    s.expect_burst(T0 + 905, Status.OK, T0 + 960, 5)
    s.say("Another sender's bursts are not known.")
    s.send(T0 + 910, regional(T0 + 910), sender=2)
    s.expect_burst(T0 + 910, Status.NO_MESSAGE)


@case("burst", "auth")
def forged_burst(s):
    """Only the sender can put a radio to sleep."""
    s.init(key=KEY)
    s.send(T0, Burst(4000, 4000, 1), Event.UNAUTHENTIC, key=None)
    s.expect_burst(T0, Status.NO_MESSAGE)
