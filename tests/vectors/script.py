"""Writing a case. The C library gives the integers, but only if the float reference and the script agree."""

import inspect

import numpy as np

from firmware_sim.engine import ANY_EPHEMERIS, Event, Status
from firmware_sim.fixed_point import (
    CARRIER_ANSWER,
    carrier_from_fixed,
    klobuchar_to_fixed,
    to_fixed,
    turns_q32,
)
from firmware_sim.reference.receiver import FloatEngine
from formats.message import crc24q, encode
from formats.message.frames import Frame
from formats.vectors import Case, Exchange, command
from ionocast.kit.reference import Recorder
from tests.carriers import assert_same_carrier
from tests.messages import rays_at

TOLERANCE_TECU = 0.05
TOLERANCE_M = 0.002


def case(*needs, lacks=()):
    def mark(function):
        function.features = needs, lacks
        return function

    return mark


def cases_of(module):
    cases = []
    for name, function in vars(module).items():
        if hasattr(function, "features"):
            script = Script(Case("", name.replace("_", "-"), *function.features), inspect.getdoc(function))
            function(script)
            cases.append(script.case)
    return cases


def resealed(frame):
    """With a right length and CRC, whatever was done to the bytes before them."""
    content = frame[:2] + bytes([len(frame)]) + frame[3:-3]
    return content + crc24q(content).to_bytes(3)


class Script(Recorder):
    def __init__(self, case, about):
        super().__init__(case)
        self.say(about)
        self.init()

    def say(self, remark):
        self.remark = " ".join(remark.split())

    def init(self, sender=None, key=None):
        self.ask(command("init", -1 if sender is None else sender))
        if key is not None:
            assert self.ask(f"key {key.hex()}") == (Status.OK,)
        self.float, self.key, self.sequence = FloatEngine(sender=sender, key=key), key, 0
        self.arcs = {}

    def frame(self, stamp_s, body, *, sender=1, **changes):
        """The sender's next frame."""
        self.sequence = (self.sequence + 1) % 256
        return encode(Frame(stamp_s, sender, (self.sequence - 1) % 256, body), changes.get("key", self.key))

    def hear(self, content, now_s, *expected):
        events = self.feed(content, now_s)
        assert events == self.float.feed(content, now_s), (self.remark, events)
        assert expected == (...,) or events == list(expected), (self.remark, events)

    def send(self, stamp_s, body, expected=Event.ACCEPTED, *, now_s=None, **options):
        frame = self.frame(stamp_s, body, **options)
        self.hear(frame, stamp_s if now_s is None else now_s, expected)
        return frame

    def expect(self, time_s, expected, **ray):
        """A status, or slant TEC. By default the ray goes straight up from the area's centre."""
        self._compare(np.array(self._rays(rays_at(time_s, **ray), keep_all=True)), expected, 0.01)

    def sample(self, rays):
        """Rays so near a limit that a float port may fall on its other side are left out."""
        return [Status(reply[0]) for reply in self._rays(rays, keep_all=False)]

    def _rays(self, rays, keep_all):
        fixed, answers = to_fixed(rays), self.float.delay(rays)
        agreed = self.device.engine.delay_fixed(fixed)["status"] == answers.status
        assert agreed.all() if keep_all else agreed.mean() > 0.9, self.remark
        return self._checked(self.delay(fixed[agreed]), answers.pick(agreed))

    def sample_epochs(self, rays):
        """Each ray in an epoch of its own."""
        replies = [self.ask(command("epoch", *ray)) for ray in to_fixed(rays).tolist()]
        return self._checked(replies, self.float.delay(rays), sigma_tecu_more=0.01)

    def expect_phase(self, time_s, expected, arc=None, **ray):
        """As ``expect``, for the delay for phase."""
        replies = self.sample_phase(rays_at(time_s, **ray))
        self._compare(replies, expected, 0.01)
        assert arc is None or (replies[:, 5] == arc).all(), (self.remark, replies)

    def expect_range(self, time_s, expected, ephemeris=ANY_EPHEMERIS, **ray):
        """A status, or the range correction in metres."""
        self._compare(self.sample_ranges(rays_at(time_s, **ray), ephemeris), expected, TOLERANCE_M)

    def sample_phase(self, rays):
        answers = self.float.phase(rays)
        replies = np.array([self.ask(command("phase", *ray)) for ray in to_fixed(rays).tolist()])
        self._checked(replies, answers[:3])
        assert (replies[:, 5] == np.maximum(answers.arc, 0)).all(), self.remark
        return replies

    def sample_ranges(self, rays, ephemeris=ANY_EPHEMERIS):
        pairs = zip(to_fixed(rays).tolist(), np.broadcast_to(ephemeris, len(rays.sat)).tolist(), strict=True)
        replies = np.array([self.ask(command("range", *ray, name)) for ray, name in pairs])
        status, *values_m, names = self.float.ranges(rays, ephemeris)
        assert (replies[:, 0] == status).all() and (replies[:, 4] == np.maximum(names, 0)).all(), self.remark
        shares = [0, 0, 0.01]  # only sigma has a relative tolerance
        assert np.allclose(replies[:, 1:4] / 2**16, np.nan_to_num(values_m).T, shares, TOLERANCE_M), (
            self.remark
        )
        return replies

    def place(self, lat_deg, lon_deg):
        self.ask(command("place", turns_q32(lat_deg), turns_q32(lon_deg)))
        self.float.place(lat_deg, lon_deg)

    def sample_carrier(self, rays):
        replies = [self.ask(command("carrier-phase", *ray)) for ray in to_fixed(rays).tolist()]
        assert_same_carrier(carrier_from_fixed(np.array(replies, CARRIER_ANSWER)), self.float.carrier(rays))
        return np.array(replies)

    def expect_carrier(self, time_s, expected, arc=None, anchor_deg=None, **ray):
        """A status, or the phase in cycles. The arc is "new" or the "same" as in the last answer."""
        rays = rays_at(time_s, **ray)
        replies = self.sample_carrier(rays)
        self._compare(replies, expected, 0.001)
        assert anchor_deg is None or np.allclose(replies[:, 5:7] * 360 / 2**32, anchor_deg, atol=0.003)
        for sat, reply in zip(rays.sat, replies, strict=True):
            assert arc in (None, "same" if reply[10] == self.arcs.get(sat) else "new"), (self.remark, reply)
            if reply[0] == Status.OK:
                self.arcs[sat] = reply[10]
        return replies

    def expect_burst(self, now_s, status, start_s=0, length_s=0):
        expected = status, start_s, length_s
        assert self.ask(command("burst", now_s)) == self.float.next_burst(now_s) == expected, self.remark

    def passes_over(self, stamp_s, body):
        """The host's library has every option, so this reply is spelled out."""
        sent = f"feed {stamp_s} {self.frame(stamp_s, body).hex()}"
        self.case.steps.append(Exchange(sent, (Event.UNKNOWN.value,), self.remark))

    def _compare(self, replies, expected, tolerance):
        if isinstance(expected, Status):
            assert (replies[:, 0] == expected).all(), (self.remark, replies)
        else:
            assert (replies[:, 0] == Status.OK).all(), (self.remark, replies)
            assert np.allclose(replies[:, 1] / 2**16, expected, rtol=0, atol=tolerance), (
                self.remark,
                replies,
            )

    def klobuchar(self, coefficients, rays):
        rows = np.broadcast_to(coefficients, (len(rays.sat), 8))
        pairs = zip(to_fixed(rays).tolist(), klobuchar_to_fixed(rows).tolist(), strict=True)
        replies = [self.ask(command("klobuchar", *ray, *model)) for ray, model in pairs]
        return self._checked(replies, self.float.klobuchar(rows, rays))

    def _checked(self, replies, answers, sigma_tecu_more=0.002):
        for reply, status, stec_tecu, sigma_tecu in zip(replies, *answers, strict=True):
            assert reply[0] == status, self.remark
            if status <= Status.KLOBUCHAR:
                assert abs(reply[1] / 2**16 - stec_tecu) <= TOLERANCE_TECU, (self.remark, reply, stec_tecu)
                assert abs(reply[2] / 2**16 - sigma_tecu) <= 0.01 * sigma_tecu + sigma_tecu_more, (
                    self.remark,
                    reply,
                )
        return replies

    def counters(self, **expected):
        counters = self.ask("counters")
        assert {name: getattr(counters, name) for name in expected} == expected, (self.remark, counters)
