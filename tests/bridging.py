"""A small scene for the bridges, and outside readers of what they write."""

import json
import re
import struct
import subprocess
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from firmware_sim.engines import open_engine
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.satellites import row_key, satellite_number
from formats.message import scan
from formats.nmea import Fix, NmeaReader, Place, gga, gsv, rmc
from generator.geometry import look_angles, to_ecef_m
from generator.orbits import Orbits
from generator.range_model import on_arrival_m, sent_states
from ionocast.bridges.module import ModuleBridge
from ionocast.receiving.recording import Recording
from ionocast.simulation.network import Simulation
from tests.firmware_sim.fuzzing import SANITISERS, build
from tests.messages import ranges, regional, satellites, stream_of, with_revisions
from tests.support import ROOT, need_tool

PLACE = Place(52.1, 4.8, 40.0)
BRIDGE = ROOT / "firmware_sim" / "bridge"


class Scene(NamedTuple):
    """Ten minutes around a change of every GPS ephemeris, which comes at ``start_s`` + 300 s."""

    orbits: Orbits
    start_s: int
    stream: bytes
    marked: int
    """The highest GPS satellite, which is marked from 420 s."""

    def sky(self, time_s, place=PLACE):
        """The azimuth and elevation of each satellite in view."""
        sats = self.orbits.satellites()
        look = look_angles(to_ecef_m(*place), self.orbits.position_m(sats, time_s))
        return {int(sat): (az, el) for sat, az, el in zip(sats, *look, strict=True) if el > 0}

    def sentences(self, after_s, place=PLACE):
        """What a module says in one second, in the order of a u-blox."""
        fix = Fix(time_s=self.start_s + after_s, geoid_m=43.0, **place._asdict())
        return rmc(fix) + gga(fix) + gsv(self.sky(fix.time_s, place))


def correction_m(sat, after_change):
    return (sat % 7 - 3) / 4 + after_change * (sat % 3 + 1) / 2


@cache
def scene():
    """The ionosphere is 10 TECU overhead. The range corrections end 780 s after the start."""
    simulation = Simulation(hours=0.25, systems="GREC", start="2024-03-20T09:55", centre_deg=PLACE[:2])
    made = Scene(simulation.orbits, simulation.start_s, b"", 0)
    sky, broadcast = made.sky(made.start_s), made.orbits.broadcast
    marked = max((sat for sat in sky if sat < satellite_number("R01")), key=lambda sat: sky[sat][1])
    sats = np.array([sat for sat in sky if sky[sat][1] > 8])

    def range_frame(after_s):
        names = broadcast.name[broadcast.on_air(sats, np.full(len(sats), made.start_s + after_s + 0.0))]
        values_m = {sat: correction_m(sat, after_s > 300) for sat in sats.tolist()}
        body = ranges(values_m | ({marked: None} if after_s >= 420 else {}), valid_s=360)
        rows = (replace(row, ephemeris=int(name)) for row, name in zip(body.corrections, names, strict=True))
        return made.start_s + after_s, replace(body, corrections=tuple(rows))

    own = dict.fromkeys(sats.tolist(), 0.0)
    stamped = [
        (made.start_s, regional(made.start_s)),
        (made.start_s, with_revisions(satellites(own, made.start_s, valid_s=1200), own)),
        *map(range_frame, (0, 150, 360, 420)),
    ]
    return made._replace(stream=stream_of(*stamped), marked=marked)


def gpsdecode(content):
    """The RTCM 2 messages that gpsd finds."""
    lines = subprocess.run([need_tool("gpsdecode")], input=content, capture_output=True, check=True).stdout
    return [message for message in map(json.loads, lines.splitlines()) if message["class"] == "RTCM2"]


def deltas_of(message):
    """gpsd checks the words of type 2 but does not decode them. They are laid out as in type 1."""
    content = b"".join((int(word, 16) >> 6 & 0xFFFFFF).to_bytes(3) for word in message["data"])
    rows = struct.iter_unpack(">BhbB", content[: len(content) // 5 * 5])
    return {head % 32 or 32: (iode, 0.02 * count) for head, count, _, iode in rows}


def dgps_fixes(content, observations, orbits, near_m):
    """What a DGPS receiver makes of real ranges and the type 1 messages that gpsd reads.

    It takes the ephemeris that each correction names, and models neither ionosphere nor troposphere. The rows
    are time, x, y and z.
    """
    rows, time_s = [], observations.time_s[0] - 60
    for message in gpsdecode(content):
        time_s += (message["zcount"] - time_s) % 3600
        given = message.get("satellites", [])
        rows += [(time_s, s["ident"] or 32, s["iod"], s["prc"]) for s in given if s["prc"] != -655.36]
    times_s, sat, iode, correction_m = np.array(rows).T
    keys = row_key(np.rint(observations.time_s), observations.sat), row_key(times_s, sat.astype(int))
    _, measured, corrected = np.intersect1d(*keys, return_indices=True)

    code = observations.rows(measured)
    record = orbits.broadcast.named(code.sat, code.time_s, iode[corrected].astype(int))
    sent = sent_states(orbits.broadcast, record, code.time_s, code.values["C1C"])
    satellite_m = on_arrival_m(sent.position_m, near_m)
    distance_m = np.linalg.norm(satellite_m - near_m, axis=1)
    residual_m = code.values["C1C"] + correction_m[corrected] + LIGHT_M_S * sent.clock_s - distance_m
    sine = np.sin(np.radians(look_angles(near_m, satellite_m).elevation_deg))
    design = np.column_stack([(near_m - satellite_m) / distance_m[:, None], np.ones(len(sine))])

    fixes, usable = [], np.flatnonzero(np.isfinite(residual_m) & (sine >= np.sin(np.radians(10))))
    for epoch in np.split(usable, np.flatnonzero(np.diff(code.time_s[usable])) + 1):
        if len(epoch) >= 5:
            weight = 1 / np.hypot(1, 1 / sine[epoch])  # as RTKLIB weights by default
            step_m = np.linalg.lstsq(design[epoch] * weight[:, None], residual_m[epoch] * weight, rcond=None)[
                0
            ]
            fixes.append((code.time_s[epoch[0]], *(near_m + step_m[:3])))
    return np.array(fixes)


def without_guard(rinex):
    """A virtual base with its half-cycle flags taken out."""
    header, end, body = rinex.partition(b"END OF HEADER\n")
    body = re.sub(rb"(?m)^([GREC].{32})2", rb"\1 ", body)
    return header + end + re.sub(rb"(?m)^([GREC].{32})3", rb"\g<1>1", body)


def python_bridge(stream, sentences, format="rtcm2", navigation=None, interval_s=1):
    """The epochs that the Python bridge gives for a recorded link and a module's sentences."""
    bridge = ModuleBridge(open_engine("c"), format, interval_s, None, Recording(stream))
    if navigation:
        bridge.use(navigation)
    return [epoch for report in NmeaReader().feed(sentences) if (epoch := bridge.take(report))]


def build_c_bridge(output, *arguments):
    """``arguments`` are further sources and flags. Sanitisers watch the result."""
    flags = "-DIONOCAST_RANGES=1", f"-I{BRIDGE}", f"-I{BRIDGE / 'example'}", *SANITISERS
    return build(output, *flags, *sorted(BRIDGE.glob("*.c")), *arguments, compiler=need_tool("clang"))


def script(stream, seconds):
    """For scripted_board.c and fuzz_target.c: the frames and each (time, sentences), as they come."""
    pieces = [(found.time_s + 0.5, b"R", found.content) for found in scan(stream)]
    pieces += [(time_s, b"M", sentences) for time_s, sentences in seconds]
    in_order = sorted(pieces, key=lambda piece: piece[0])
    return b"".join(port + len(content).to_bytes(2) + content for _, port, content in in_order)


def first_fuzz_inputs():
    """Seconds around the scene's change of ephemeris, with GPS alone and open checksums."""
    made = scene()

    def second(after_s):
        lines = re.findall(rb"\$G[NP].*?\*", made.sentences(after_s))
        return made.start_s + after_s, b"".join(line + b"ZZ\r\n" for line in lines)

    return [
        script(made.stream, map(second, times_s)) for times_s in ((1, 2), (359, 361, 362), (421, 422, 900))
    ]
