"""The whole path, a noisy radio, and their score at a held-out station, for tests and benchmarks."""

import math
from contextlib import ExitStack
from itertools import groupby

import numpy as np

from firmware_sim.engine import (
    Answers,
    Status,
    make_rays,
    put_rows,
)
from firmware_sim.host.receiver import HostEngine
from formats.arrays import rms
from formats.message import scan
from formats.message.layout import SYNC
from formats.rtcm.writing import encode_station
from generator.engine import replay_many
from generator.geometry import offset_ecef_m, to_geodetic
from generator.pseudoranges import open_signals
from ionocast.broadcasting import broadcast
from ionocast.broadcasting.network import SAVE_INTERVAL_S
from ionocast.evaluation.dstec import WARM_UP_S, dstec_tecu, scored_rays
from ionocast.inputs import gather
from ionocast.links.radio import Radio
from ionocast.locating.choices import Choices
from ionocast.locating.locator import Locator
from tests.links import Caster, Command, Port, last_stamp_s, last_status, stations_toml, wait_for_listener


def over_the_air(mounts, until_s, folder, watch=lambda *_: None):
    """Caster, ``broadcast``, two joined pseudo-terminals, ``receive``: the frames heard, and its status.

    ``watch`` is called after new frames with the last frame's stamp and the two processes.
    """
    with ExitStack() as stack:
        caster = stack.enter_context(Caster(mounts, now_s=0))
        near, far = (stack.enter_context(Port(folder / name)) for name in ("near", "far"))
        receiver = stack.enter_context(Command("receive", far.path, "--json", "-o", folder / "heard.bin"))
        wait_for_listener(receiver, far)
        near.on_bytes = lambda content: (far.write(content), near.received.extend(content))
        (folder / "network.toml").write_text(f'state = "state"\n{stations_toml(caster)}')
        sender = stack.enter_context(
            Command("broadcast", folder / "network.toml", "--to", near.path, "--speed", "inf")
        )
        sender.until(lambda: len(caster.clients) == len(mounts))
        caster.advance(math.inf)
        stamp_s = 0
        while stamp_s < until_s:
            sender.until(lambda seen_s=stamp_s: last_stamp_s(near.received) > seen_s)
            watch(stamp_s := last_stamp_s(near.received), sender.process, receiver.process)
        sender.stop()
        # The sender may have been stopped in the middle of a frame.
        receiver.until(lambda: (folder / "heard.bin").read_bytes() == whole_frames(near.received))
        receiver.stop()
        return (folder / "heard.bin").read_bytes(), last_status(receiver)


def whole_frames(content):
    """All up to the end of the last whole frame."""
    tail = bytes(content[-600:])
    last = scan(tail)[-1]
    return content[: len(content) - len(tail) + last.offset + last.size]


def as_logs(mounts, folder, until_s, after_s=0):
    for name, epochs in mounts.items():
        content = b"".join(frames for time_s, frames in epochs if after_s < time_s <= until_s)
        (folder / f"{name}.rtcm3").write_bytes(content)
    return [folder / f"{name}.rtcm3" for name in mounts]


def from_logs(logs, folder, top="", **options):
    """What ``broadcast`` sends."""
    stations = "".join(f"[[station]]\nsource = '{path}'\n" for path in sorted(logs))
    (folder / "logs.toml").write_text(top + stations)
    (folder / "sent").write_bytes(b"")
    broadcast(folder / "logs.toml", to=f"file:{folder / 'sent'}", speed=math.inf, **options)
    return (folder / "sent").read_bytes()


def restart_errors_tecu(held_out, mounts, saved_s, folder, span_s=3600, top=""):
    """How far the span after a kill is from an unbroken run, as RMS: with the state, and without it."""
    killed_s = saved_s + SAVE_INTERVAL_S
    end_s, time_s = killed_s + span_s, held_out.rays.time_s
    rays = held_out.rays.pick((time_s > killed_s) & (time_s <= end_s))

    def stec_tecu(after_s, **options):
        stream = from_logs(as_logs(mounts, folder, end_s, after_s), folder, top, **options)
        return Listener(intact(stream)).delay(rays).stec_tecu

    from_logs(as_logs(mounts, folder, saved_s), folder, top, state=folder / "state")
    unbroken_tecu = stec_tecu(0)
    return [rms(stec_tecu(killed_s, state=state) - unbroken_tecu) for state in (folder / "state", None)]


def paced(frames, link):
    """When each frame has crossed a link, unless it went stale in the queue."""
    return [(math.ceil(time_s), content) for time_s, content in Radio(link).carry(frames)]


def spoiled(frames, rng, share=0.2):
    """Each frame's stamp and what arrives of it: noise, then the frame unless it is lost, cut or damaged."""
    for found in frames:
        content = bytearray(found.content)
        if rng.random() < share:
            fate, at = rng.integers(4), rng.integers(len(content))
            if fate == 0:
                del content[at:]
            elif fate == 1:
                content[at] ^= int(rng.integers(1, 256))
            else:
                content.clear()
        false_start = SYNC + rng.bytes(1) if rng.random() < 0.3 else b""
        yield found.time_s, rng.bytes(rng.integers(20)) + false_start + rng.bytes(rng.integers(8)) + content


class Listener:
    """What the C receiver says to rays in order of time, when it is fed raw bytes at these times."""

    def __init__(self, arrivals):
        self._arrivals = [*arrivals, (2**32 - 1, b"")]

    def delay(self, rays):
        return self._ask(Answers, rays, lambda engine, rows: engine.delay(rays.pick(rows)))

    def _ask(self, kind, rays, question):
        engine, answers, done = HostEngine(), kind.refusals(len(rays.sat), Status.NO_MESSAGE), 0
        for time_s, pieces in groupby(self._arrivals, lambda arrival: arrival[0]):
            rows = slice(done, done := np.searchsorted(rays.time_s, time_s, "right"))
            if rows.stop > rows.start:
                put_rows(answers, rows, question(engine, rows))
            if done == len(rays.sat):
                break
            engine.feed(b"".join(piece for _, piece in pieces), time_s)
        return answers


class HeldOut:
    """The first hours of a real network, and the GPS rays of the station that is left out of it."""

    def __init__(self, folder, station, hours):
        self._inputs = gather(folder)
        network = self._inputs.slant_tec(workers=1)
        self.end_s = min(series.time_s[0] for series in network) + 3600 * hours
        network = {series.station: series.rows(series.time_s < self.end_s) for series in network}
        own = network.pop(station)
        self._network, self._own = network, scored_rays(own.rows(own.sat < 64))
        look = self._own.azimuth_deg, self._own.elevation_deg
        self.rays = make_rays(self._own.time_s, self._own.sat, *to_geodetic(own.position_ecef_m), *look)
        seen = self._inputs.observations(station)
        self._signals = open_signals(seen.rows(seen.time_s < self.end_s), self._inputs.orbits)
        self._antenna_m = offset_ecef_m(own.position_ecef_m, own.antenna_enu_m)

    def streams(self, *settings):
        return replay_many(settings, self._inputs.orbits, list(self._network.values()))

    def mounts(self):
        observations = (self._inputs.observations(name, kinds="CL") for name in self._network)
        return {
            one.station: list(encode_station(one.rows(one.time_s < self.end_s), self._inputs.navigation))
            for one in observations
        }

    def score(self, arrivals):
        """The dSTEC RMS in TECU, and the availability."""
        answers = Listener(arrivals).delay(self.rays)
        return rms(dstec_tecu(self._own, answers.stec_tecu)), np.mean(answers.status == Status.OK)

    def position_m(self, arrivals, *, code_only=False):
        """The 3-D RMS of ``locate`` after the first hour, with whichever correction each fix has."""
        track = Locator(Choices(code_only=code_only, systems="G"), arrivals).take(
            self._signals, self._inputs.orbits
        )
        scored = track.fixed & (track.time_s >= track.time_s[0] + WARM_UP_S)
        return rms(np.linalg.norm(track.position_ecef_m[scored] - self._antenna_m, axis=1))


def intact(stream):
    return [(found.time_s, found.content) for found in scan(stream)]
