"""What a link, a clock and a user can do to a receiver."""

from dataclasses import replace

import numpy as np

from firmware_sim.engine import TIME_UNKNOWN, Event, Status
from formats.message.frames import Area, BasisKind, Block, Correction, Shell, Spatial, Unknown
from formats.vectors import Exchange
from tests.messages import AREA, KEY, T0, arcs, rays_at, regional, satellites
from tests.vectors.script import case, resealed

WEEK_S = 604800
NMEA = b"$GPGGA,120000.00,5200.0000,N,00500.0000,E,1,08,0.9,40.0,M,46.9,M,,*5C\r\n"
UBX = bytes.fromhex("b56213001000060000000c03fffe3008fef7000000006210")


def fade(share):
    share = np.clip(share, 0, 1)
    return share * share * (3 - 2 * share)


def with_bits(frame, at, bits, value):
    """The frame with a field of its payload replaced."""
    shift = 8 * (len(frame) - 10) - at - bits
    return resealed((int.from_bytes(frame) & ~(2**bits - 1 << shift) | value << shift).to_bytes(len(frame)))


def shell(*blocks, extent_deg=25.0, height_km=350):
    return Shell(height_km, (extent_deg,), tuple(Block(degree, tuple(counts)) for degree, counts in blocks))


@case()
def cold_start(s):
    """Before any frame there is no answer."""
    s.expect(T0, Status.NO_MESSAGE)
    s.say("Corrections are of no use without the model that they add to.")
    s.send(T0 + 5, satellites({5: 2}), Event.NO_BASE)
    s.expect(T0 + 6, Status.NO_MESSAGE)
    s.say("A frame counts only when its last byte is in.")
    frame = s.frame(T0 + 10, regional())
    for byte in frame[:-1]:
        s.hear(bytes([byte]), T0 + 10)
    s.expect(T0 + 10, Status.NO_MESSAGE)
    s.hear(frame[-1:], T0 + 10, Event.ACCEPTED)
    s.say("The first model applies at once, with no fade-in from zero.")
    s.expect([T0 + 10, T0 + 11, T0 + 100], 10)
    s.counters(good=2, skipped=1)
    s.say("A restart forgets everything.")
    s.init()
    s.expect(T0 + 100, Status.NO_MESSAGE)
    s.counters(good=0)


@case()
def no_clock(s):
    """Frames that come before the first fix are kept."""
    s.send(T0, regional(), now_s=TIME_UNKNOWN)
    s.send(T0 + 1, satellites({5: 2}), now_s=TIME_UNKNOWN)
    s.expect(T0 + 100, 12)
    s.say("A false stamp that was taken without a clock does not lock out the true frames.")
    s.init()
    s.send(T0 + WEEK_S, regional(T0 + WEEK_S, 99), now_s=TIME_UNKNOWN)
    s.expect(T0, Status.NO_MESSAGE)
    s.send(T0, regional())
    s.expect(T0 + 1, 10)


@case()
def handover(s):
    """A new issue fades in over the old by 3x^2 - 2x^3."""
    s.send(T0, regional())
    s.send(T0 + 300, regional(T0 + 300, 18))
    after_s = np.array([-2, 0, 0.001, 1, 7.5, 15, 30, 45, 59, 59.999, 60, 61])
    s.expect(T0 + 300 + after_s, 10 + 8 * fade(after_s / 60))
    s.say("A frame that comes late starts its hand-over when it arrives.")
    s.send(T0 + 600, regional(T0 + 600, 14), now_s=T0 + 640)
    s.expect(T0 + 640 + after_s, 18 - 4 * fade(after_s / 60))


@case()
def correction_handover(s):
    """A correction fades in; other satellites keep the regional value."""
    s.send(T0, regional())
    s.send(T0 + 10, satellites({5: 2, 9: -3}))
    after_s = np.array([0, 3, 15, 27, 30])
    s.expect(T0 + 10 + after_s, 10 + 2 * fade(after_s / 30))
    s.expect(T0 + 50, [10, 10, 7, 10], sat=[0, 6, 9, 69])
    s.say("A corrected satellite stays on its own issue until a correction to the new one comes.")
    s.send(T0 + 100, regional(T0 + 100, 20))
    s.expect(T0 + 170, [12, 20], sat=[5, 6])
    s.send(T0 + 200, satellites({5: -1}, T0 + 100))
    s.expect(T0 + 200 + after_s, 12 + 7 * fade(after_s / 30))
    s.say("At its end a correction fades out to the regional value.")
    s.expect(T0 + 580 + after_s, 7 + 13 * fade(after_s / 30), sat=9)
    s.expect(T0 + 770 + after_s, 19 + fade(after_s / 30))
    s.say("A source below zero counts as zero before it is weighed, so that the fade has no kink.")
    s.send(T0 + 810, satellites({5: -50}, T0 + 100))
    s.expect(T0 + 810 + after_s, 20 - 20 * fade(after_s / 30))


@case()
def crowded_handovers(s):
    """Fade-ins that overlap are stacked, newest first."""
    for index in range(3):
        s.send(T0 + 10 * index, regional(T0 + 10 * index, 10 + 4 * index))
    time_s = T0 + np.array([20, 25, 29])
    s.expect(time_s, 18 - 4 * (1 - fade((time_s - T0 - 20) / 60)) * (2 - fade((time_s - T0 - 10) / 60)))
    s.say("A fourth issue must wait while the oldest still shows.")
    s.send(T0 + 30, regional(T0 + 30, 50), Event.NO_ROOM)
    s.expect(T0 + 80, 18)
    s.send(T0 + 80, regional(T0 + 30, 50))
    s.expect([T0 + 110, T0 + 140], [34, 50])


@case()
def stacked_corrections(s):
    """Any number of one satellite's corrections may be fading in at once."""
    s.send(T0, regional())
    time_s, expected_tecu = T0 + np.array([71, 100, 150, 205, 265]), 10
    for index in range(8):
        offset_tecu = 4 * (-1) ** index + index
        s.send(T0 + 10 * index, satellites({5: offset_tecu}, handover_s=200))
        expected_tecu += (10 + offset_tecu - expected_tecu) * fade((time_s - T0 - 10 * index) / 200)
    s.expect(time_s, expected_tecu)


@case()
def lost_frames(s):
    """When a model is lost, its corrections must not be added to the one before."""
    s.send(T0, regional())
    s.send(T0, satellites({5: 2}))
    s.frame(T0 + 200, regional(T0 + 200, 30))
    s.send(T0 + 200, satellites({5: -4}, T0 + 200), Event.NO_BASE)
    s.expect(T0 + 290, [12, 10], sat=[5, 6])
    s.say("A repeat makes up for the loss.")
    s.send(T0 + 300, regional(T0 + 200, 30))
    s.frame(T0 + 300, satellites({6: 1}, T0 + 200))
    s.send(T0 + 300, satellites({5: -4}, T0 + 200))
    s.expect(T0 + 360, [26, 30], sat=[5, 6])
    s.counters(good=5, lost=2, skipped=1)


@case()
def corrupt_frames(s):
    """One wrong bit in any byte makes a frame void."""
    s.send(T0, regional())
    frame = s.frame(T0 + 10, regional(T0 + 10, 40))
    for at in range(len(frame)):
        s.hear(frame[:at] + bytes([frame[at] ^ 1 << at % 8]) + frame[at + 1 :], T0 + 10)
    s.expect(T0 + 100, 10)
    s.say("The same frame, undamaged, is taken.")
    s.hear(frame, T0 + 100, Event.ACCEPTED)
    s.expect(T0 + 160, 40)
    s.counters(good=2)


@case()
def cut_frames(s):
    """A frame that is cut short neither hides nor delays the whole one after it."""
    long = shell((6, range(-900, 900, 65)))
    for index, length in enumerate([1, 2, 3, 6, 10, 20, 40, -3, -1]):
        time_s = T0 + 100 * index
        cut = s.frame(time_s, regional(time_s, shells=(long,)))[:length]
        s.hear(cut + s.frame(time_s, regional(time_s, 10 + index)), time_s, Event.ACCEPTED)
        s.expect(time_s + 60, 10 + index)
    s.say("So too when the receiver joins in the middle of a frame.")
    s.init()
    s.hear(s.frame(T0, regional(tecu=50))[7:] + s.frame(T0, regional()), T0, Event.ACCEPTED)
    s.expect(T0 + 1, 10)


@case()
def shared_port(s):
    """Frames are found among NMEA, UBX, noise and false syncs."""
    noises = [
        NMEA,
        UBX,
        b"\xe9" * 5,
        b"\xe9\x1c\xff" * 90,
        b"\xe9\x1c\x00\xe9\x1c\x0c",
        b"\xe9\x1c\x0d",
        bytes(range(256)),
    ]
    for index, noise in enumerate(noises):
        time_s = T0 + 100 * index
        s.hear(noise + s.frame(time_s, regional(time_s, 10 + index)), time_s, Event.ACCEPTED)
        s.expect(time_s + 60, 10 + index)
    s.counters(good=len(noises), lost=0)


@case()
def replays(s):
    """Frames that are played again change nothing."""
    old = s.send(T0, regional()), s.send(T0, satellites({5: 2}))
    s.hear(old[1], T0 + 1, Event.REPLAYED)
    s.hear(old[0], T0 + 1, Event.REPLAYED)
    s.send(T0 + 100, satellites({5: 6}))
    s.hear(b"".join(old), T0 + 200, Event.REPLAYED, Event.REPLAYED)
    s.expect([T0 + 215, T0 + 300], 16)
    s.say("An issue that is held already, or older, is a harmless repeat.")
    s.send(T0 + 300, regional(), Event.REPEAT)
    s.send(T0 + 300, regional(T0 - 60, 70), Event.REPEAT)
    s.expect(T0 + 400, [16, 10], sat=[5, 6])
    s.say("Yesterday's frames do not revive a receiver that has just started.")
    s.init()
    s.hear(old[0], T0 + 86400, Event.UNTIMELY)
    s.expect(T0 + 86401, Status.EXPIRED)


@case()
def future_stamps(s):
    """A stamp more than 30 s ahead of the clock is refused, and does not lock out the true frames."""
    s.send(T0 + 31, regional(T0, 70), Event.UNTIMELY, now_s=T0)
    s.expect(T0 + 40, Status.NO_MESSAGE)
    s.say("One that is less ahead applies from its stamp.")
    s.send(T0 + 30, regional(), now_s=T0)
    s.expect(T0 + 29.999, Status.NO_MESSAGE)
    s.expect(T0 + 30, 10)


@case()
def expiry(s):
    """A model holds to the end of its span and not a millisecond longer, nor do its corrections."""
    s.send(T0, regional())
    s.send(T0 + 1000, satellites({5: 2}, valid_s=3600))
    s.expect([T0 + 1100, T0 + 1185, T0 + 1200], [12, 11, 10])
    s.expect(T0 + np.array([1200.001, 1201, 86400, WEEK_S + 10, 2**32 / 1000 + 10]), Status.EXPIRED)
    s.say("A model that has run out when it arrives is not taken.")
    s.send(T0 + 2000, regional(T0 + 100, 20), Event.UNTIMELY)
    s.expect(T0 + 2000, Status.EXPIRED)
    s.say("After a gap the next model applies at once.")
    s.send(T0 + 2100, regional(T0 + 2100, 30))
    s.expect(T0 + 2100, 30)


@case()
def week_rollover(s):
    """Time runs on over a week's end, the 10-bit week number's in 2038, and 2^31 s in 2048."""
    for end_s in ((T0 // WEEK_S + 1) * WEEK_S, 3072 * WEEK_S, 2**31):
        s.init()
        s.send(end_s - 600, regional(end_s - 600, shells=(shell((0, [160]), (0, [192])),)))
        s.expect([end_s - 100, end_s - 0.001, end_s, end_s + 100], [15, 16, 16, 17])
        s.send(end_s + 100, satellites({5: 2}, end_s - 600))
        s.expect(end_s + 200, 20)
        s.expect(end_s + 601, Status.EXPIRED)
        s.expect(end_s - WEEK_S, Status.NO_MESSAGE)
    s.say("No time that a frame implies may pass 2^32 s.")
    s.init()
    s.send(2**32 - 100, regional(2**32 - 100), Event.UNTIMELY)
    s.expect([10, 2**32 - 50], Status.NO_MESSAGE)


@case()
def sequence_rollover(s):
    """The sequence runs from 255 to 0 within one stamp."""
    s.sequence = 254
    s.send(T0, regional())
    for sat in (1, 2, 3):
        s.send(T0, satellites({sat: sat}))
    s.expect(T0 + 30, [11, 12, 13], sat=[1, 2, 3])
    s.say("A sender that starts again counts from 0, which is no loss.")
    s.sequence = 0
    s.send(T0 + 100, regional(T0 + 100, 20))
    s.expect(T0 + 160, 20, sat=0)
    s.counters(good=5, lost=0)


@case()
def leaving_the_area(s):
    """The user goes over the rim at 400 km, and comes back."""
    s.send(T0, regional())
    s.send(T0, satellites({5: 2}))
    for north_km in (0, 100, 250, 399, 401, 1000, -401, -399, 0):
        s.expect(
            T0 + 60,
            12 if abs(north_km) < 400 else Status.OUTSIDE_AREA,
            lat_deg=AREA.lat_deg + north_km / 111.195,
        )
    s.say("The area is a circle, and has no twin on the far side of the Earth.")
    s.expect(T0 + 60, Status.OUTSIDE_AREA, lat_deg=[55, 52, -52, -52], lon_deg=[10, -175, -175, 5])


@case()
def date_line_and_poles(s):
    """An area may lie across 180 degrees."""
    s.send(T0, regional(area=Area.around(-17, 179.9, 400)))
    s.expect(T0, 10, lat_deg=-17, lon_deg=[177, 180, -180, -177, 183])
    s.expect(T0, Status.OUTSIDE_AREA, lat_deg=-17, lon_deg=[175, -175, 0])
    s.say("Or over a pole.")
    for sign in (1, -1):
        s.init()
        s.send(T0, regional(area=Area.around(89 * sign, 30, 400)))
        s.expect(T0, 10, lat_deg=sign * np.array([90, 88, 86]), lon_deg=[0, -150, 30])
        s.expect(T0, Status.OUTSIDE_AREA, lat_deg=sign * np.array([86, -90]), lon_deg=-150)


@case()
def low_rays(s):
    """Rays below the sender's mask are refused."""
    s.send(T0, regional())
    s.expect(T0, Status.BELOW_MASK, elevation_deg=[4.999, 0, -5, -90])
    elevation_deg = np.array([5.001, 10, 30, 60])
    mapping = (1 - (np.cos(np.radians(elevation_deg)) * 6371 / 6721) ** 2) ** -0.5
    s.expect(T0, 10 * mapping, elevation_deg=elevation_deg)
    s.say("So are rays that cross the shell beyond the model's extent.")
    s.init()
    s.send(T0, regional(shells=(shell((0, [160]), extent_deg=5.0),)))
    s.expect(T0, 10 * mapping[2:], elevation_deg=elevation_deg[2:])
    s.expect(T0, Status.OUTSIDE_EXTENT, elevation_deg=25, azimuth_deg=[0, 45, 180, 270])


@case()
def bad_input(s):
    """A ray with a field outside its range is refused."""
    s.send(T0, regional())
    s.expect(T0, 10, height_m=[-5000, 45000])
    good = s.case.steps[-1].command.split()
    for field, values in {
        2: [1000],
        3: [512],
        4: [2**30 + 1, -(2**31)],
        6: [-5001, 45001],
        8: [2**30 + 1],
    }.items():
        for value in values:
            reply = s.ask(" ".join([*good[:field], str(value), *good[field + 1 :]]))
            assert reply == (Status.BAD_INPUT, 0, 0, 0, 0)


@case()
def extreme_coefficients(s):
    """The largest counts do not wrap."""
    for count, step_tecu, expected in [
        (32767, 1 / 128, 32767 / 128),
        (1023, 1.0, 1023),
        (32767, 1.0, Status.IMPLAUSIBLE),
        (-32767, 1.0, Status.IMPLAUSIBLE),
        (16394, 1.0, Status.IMPLAUSIBLE),
        (-32767, 1 / 128, Status.IMPLAUSIBLE),
    ]:
        s.init()
        s.send(T0, regional(step_tecu=step_tecu, shells=(shell((0, [count])),)))
        s.expect(T0, expected)
    s.say("A little below zero is given as zero.")
    s.init()
    s.send(T0, regional(tecu=-3))
    s.expect(T0, 0)
    s.say("Huge terms may cancel: at the centre T2(x) is -1.")
    s.init()
    s.send(T0, regional(step_tecu=1.0, shells=(shell((2, [32767, 0, 0, 32747, 0, 0])),)))
    s.expect(T0, 20, lat_deg=AREA.lat_deg, lon_deg=AREA.lon_deg)
    s.say("Every count of a degree-8 model at its limit.")
    for signs in (np.ones(45, int), (-1) ** np.arange(45)):
        s.init()
        s.send(T0, regional(step_tecu=1 / 128, shells=(shell((8, (32767 * signs).tolist())),)))
        s.sample(rays_at(T0, azimuth_deg=np.arange(0, 360, 36), elevation_deg=np.arange(8, 88, 8)))
    s.say("A correction's ten terms at their limits, and the largest sigmas at the rim after eight hours.")
    s.init()
    most_tecu = {"sigma_edge_tecu": 1700, "sigma_growth_tecu": 1700}
    s.send(T0, regional(valid_s=30660, sigma_tecu=1700, **most_tecu))
    rows = tuple(Correction(sat, 1700, (count,) * 10) for sat, count in ((1, 32767), (511, -32767)))
    body = satellites({}, terms=10, valid_s=21600, step_tecu=1 / 128, corrections=rows, **most_tecu)
    assert body.spatial is Spatial.CURVATURE
    s.send(T0, body)
    s.sample(rays_at(T0 + np.array([[60], [21000], [30660]]), [0, 1, 511], 55.5, elevation_deg=6))


@case()
def unknown_type(s):
    """Types that this format does not define are skipped, and the stream goes on."""
    payload = s.send(T0, regional())[10:-3]
    for kind in (0, 4, 9, 15):
        s.send(T0 + 10, Unknown(1, kind, payload), Event.UNKNOWN)
    s.send(T0 + 10, Unknown(1, 7, b""), Event.UNKNOWN)
    s.send(T0 + 10, Unknown(1, 7, bytes(242)), Event.UNKNOWN)
    s.expect(T0 + 100, 10)
    s.say("So is a model on a later basis.")
    s.hear(with_bits(s.frame(T0 + 100, regional(T0 + 100, 50)), 89, 3, 5), T0 + 100, Event.UNKNOWN)
    s.expect(T0 + 200, 10)
    s.say("Bits after the last known field are ignored.")
    frame = s.frame(T0 + 200, regional(T0 + 200, 20))
    s.hear(resealed(frame[:-3] + b"\xff" * 9), T0 + 200, Event.ACCEPTED)
    s.expect(T0 + 260, 20)
    s.counters(good=9, lost=0, skipped=7)


@case()
def unknown_version(s):
    """A frame of another version is skipped, though it would parse as this one."""
    s.send(T0, regional())
    payload = s.frame(T0 + 10, regional(T0 + 10, 50))[10:-3]
    for version in (0, 2, 3, 5):
        s.send(T0 + 10, Unknown(version, 1, payload), Event.UNKNOWN)
    s.expect(T0 + 100, 10)
    s.send(T0 + 100, regional(T0 + 100, 20))
    s.expect(T0 + 160, 20)


@case()
def malformed_frames(s):
    """A frame with a right CRC and a field out of its limits leaves what is held as it was."""
    s.send(T0, regional())
    s.send(T0, satellites({5: 2}))
    model, rows = regional(T0 + 50, 50), satellites({5: 9, 6: 9}, terms=2)
    for remark, body, field in [
        ("A model valid for 0 minutes.", model, (13, 9, 0)),
        ("A radius of 0.", model, (53, 9, 0)),
        ("A shell at 90 km.", model, (96, 9, 9)),
        ("An extent of 0.", model, (105, 9, 0)),
        ("An extent beyond 90 degrees.", model, (105, 9, 361)),
        ("Degree 9.", model, (116, 4, 9)),
        ("Corrections valid for more than 6 hours.", rows, (13, 12, 2161)),
        ("A time degree of 6.", rows, (52, 3, 6)),
        ("More rows than the payload has.", rows, (67, 6, 63)),
    ]:
        s.say(remark)
        s.hear(with_bits(s.frame(T0 + 50, body), *field), T0 + 50, Event.MALFORMED)
        s.expect(T0 + 150, [12, 10], sat=[5, 6])
    s.say("Payloads that end early.")
    for body in (model, rows):
        for length in (10, 15, -5):
            s.hear(resealed(s.frame(T0 + 50, body)[:length] + bytes(3)), T0 + 50, Event.MALFORMED)
    s.say("A count of 32768, and a code that never ends.")
    head = with_bits(s.frame(T0 + 50, model), 120, 8, 0)[:26]
    s.hear(resealed(head + (65537 << 4).to_bytes(4) + bytes(3)), T0 + 50, Event.MALFORMED)
    head = with_bits(s.frame(T0 + 50, model), 120, 8, 0)[:26]
    s.hear(resealed(head + bytes(200)), T0 + 50, Event.MALFORMED)
    s.expect(T0 + 150, [12, 10], sat=[5, 6])


@case()
def two_senders(s):
    """A receiver follows the first sender that it hears."""
    s.send(T0, regional(), sender=1)
    s.send(T0 + 10, regional(T0 + 10, 50), Event.OTHER_SENDER, sender=2)
    s.send(T0 + 10, satellites({5: 9}), Event.OTHER_SENDER, sender=2)
    s.expect(T0 + 100, 10)
    s.say("It changes once that one's data has been out for a second.")
    s.send(T0 + 1201, regional(T0 + 1201, 50), Event.OTHER_SENDER, sender=2)
    s.send(T0 + 1202, regional(T0 + 1202, 50), sender=2)
    s.expect(T0 + 1202, 50)
    s.say("Told to follow one sender, it takes no other.")
    s.init(sender=200)
    s.send(T0, regional(tecu=50), Event.OTHER_SENDER, sender=1)
    s.expect(T0, Status.NO_MESSAGE)
    s.send(T0, regional(), sender=200)
    s.expect(T0, 10)


@case()
def signed_without_a_key(s):
    """A receiver with no key takes signed frames as they are."""
    s.send(T0, regional(), key=KEY)
    s.send(T0, satellites({5: 2}), key=KEY)
    s.expect(T0 + 30, 12)
    s.say("But a frame must have room for the tag that it claims.")
    s.hear(resealed(s.frame(T0, Unknown(1, 1, b""), key=KEY)[:-1]), T0, Event.MALFORMED)


@case("auth")
def forged_frames(s):
    """With a key, frames that are unsigned or signed with another are refused."""
    s.init(key=KEY)
    s.send(T0, regional(tecu=50), Event.UNAUTHENTIC, key=None)
    s.send(T0, regional(tecu=50), Event.UNAUTHENTIC, key=KEY[::-1])
    s.expect(T0, Status.NO_MESSAGE)
    s.send(T0, regional())
    s.say("The tag covers the header and the payload, and each of its bytes counts.")
    frame = s.frame(T0 + 10, regional(T0 + 10, 50))
    for at in (4, 5, 9, 12, -12, *range(-11, -3)):
        changed = bytearray(frame)
        changed[at] ^= 1
        s.hear(resealed(bytes(changed)), T0 + 10, Event.UNAUTHENTIC)
    s.expect(T0 + 100, 10)
    s.say("A forgery does not move the receiver's idea of the last stamp.")
    s.send(T0 + 120, satellites({5: 9}), Event.UNAUTHENTIC, now_s=T0 + 100, key=None)
    s.send(T0 + 100, satellites({5: 2}))
    s.expect(T0 + 200, 12)


@case("auth")
def signed_replays(s):
    """A true signed frame is taken once only."""
    s.init(key=KEY)
    old = s.send(T0, regional()), s.send(T0, satellites({5: 2}))
    last = s.send(T0 + 100, satellites({5: 6}))
    s.hear(last + old[1] + old[0], T0 + 200, *[Event.REPLAYED] * 3)
    s.expect(T0 + 300, 16)


@case("auth")
def key_lengths(s):
    """Keys of 16 to 64 bytes, on frames that end on each side of a block of SHA-256."""
    for key_bytes, signed_bytes in ((16, 55), (17, 56), (63, 64), (64, 244)):
        s.init(key=bytes(range(100, 100 + key_bytes)))
        payload = s.frame(T0, regional(), key=None)[10:-3]
        s.send(T0, Unknown(1, 1, payload.ljust(signed_bytes - 10, b"\0")))
        s.expect(T0, 10)
    s.say("A key that is too short is refused, and so is every frame after it.")
    s.init()
    assert s.ask(f"key {KEY[:15].hex()}") == (Status.BAD_INPUT,)
    frames = s.frame(T0, regional()) + s.frame(T0, regional(), key=KEY[:15])
    assert s.feed(frames, T0) == [Event.UNAUTHENTIC] * 2


@case("default-table")
def full_table(s):
    """Forty satellites of ten terms fit twice over, for a hand-over."""
    s.send(T0, regional())
    for time_s, tecu in ((T0, 1), (T0 + 100, 2), (T0 + 200, 3)):
        s.send(time_s, satellites(dict.fromkeys(range(1, 41), tecu), terms=10))
    s.expect(T0 + 215, 12.5, sat=[1, 40])
    s.say(
        "What does not fit is left out from the highest satellite down, and nothing that is in use is lost."
    )
    s.send(T0 + 215, satellites(dict.fromkeys(range(65, 105), 5), terms=10), Event.NO_ROOM)
    s.expect(T0 + 260, [13, 13, 15, 15, 10, 10], sat=[1, 40, 65, 96, 97, 104])


@case("arcs")
def arc_handover(s):
    """Arcs answer only for their own satellites, and during their own spans."""
    body = arcs((5, T0 + 100, 600, 20, 4), (5, T0 + 700, 600, 30))
    s.send(T0, body)
    s.expect([T0 + 99, T0 + 400, T0 + 400], Status.NO_SATELLITE, sat=[5, 6, 0])
    s.expect([T0 + 100, T0 + 400, T0 + 700], [16, 20, 24])
    s.expect(T0 + 400, Status.OUTSIDE_AREA, lat_deg=57)
    s.expect(T0 + 400, Status.BELOW_MASK, elevation_deg=4)
    s.send(T0 + 400, replace(body, arcs=body.arcs[1:]), Event.REPEAT)
    s.say("The next arc fades in over the last, which runs on beneath it.")
    s.expect([T0 + 730, T0 + 760, T0 + 1300], [27.2, 30, 30])
    s.expect(T0 + 1300.001, Status.EXPIRED)
    s.say("Arcs and regional models are never mixed.")
    s.send(T0 + 1000, regional(T0 + 1000), Event.OTHER_KIND)
    s.send(T0 + 1302, regional(T0 + 1302))
    s.send(T0 + 1310, arcs((5, T0 + 1310, 600, 30)), Event.OTHER_KIND)
    s.expect(T0 + 1400, 10)


def _left_out(s, body):
    """The host's library has every option, so the replies of one that lacks some are spelled out here."""
    frame = s.frame(T0, body)
    s.expect(T0 + 10, Status.NO_MESSAGE)
    s.case.steps += [
        Exchange(f"feed {T0} {frame.hex()}", (Event.UNKNOWN.value,), s.remark),
        s.case.steps.pop(),
    ]
    s.send(T0 + 10, regional(T0 + 10))
    s.expect(T0 + 20, 10)


@case(lacks=("harmonics",))
def harmonics_left_out(s):
    """A receiver without the harmonics does not take a cap for a polynomial."""
    _left_out(s, regional(basis=BasisKind.CAP))


@case(lacks=("arcs",))
def arcs_left_out(s):
    """A receiver without arcs skips them."""
    _left_out(s, arcs((5, T0, 600, 20)))
