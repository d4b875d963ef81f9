"""Frames and rays for the receiver's tests: plain ones to vary, and random ones over the whole format."""

import re
from dataclasses import replace

import numpy as np

from firmware_sim.engine import make_rays
from formats.message import crc24q, encode, frame_bytes, sigma_as_sent
from formats.message.frames import (
    STEPS_TECU,
    Arc,
    Arcs,
    Area,
    BasisKind,
    Block,
    Correction,
    Frame,
    Regional,
    Satellites,
    Shell,
    Spatial,
    term_count,
)
from tests.support import ROOT

T0 = 1_400_000_000
AREA = Area.around(52, 5, 400, 100)
KEY = bytes(range(32))
STEP_TECU = 1 / 16
SPEC = (ROOT / "formats" / "SPEC.md").read_text()


def regional(epoch_s=T0, tecu=10.0, **changes):
    """The same vertical TEC everywhere."""
    shell = Shell(350, (25.0,), (Block(0, (round(tecu / STEP_TECU),)),))
    body = Regional(epoch_s, 1200, 60, AREA, 1.0, 1.0, 0.25, BasisKind.POLYNOMIAL, STEP_TECU, (shell,))
    return replace(body, **changes)


def satellites(offsets_tecu, base_epoch_s=T0, terms=1, **changes):
    """A constant for each satellite, followed by zeros."""
    rows = tuple(
        Correction(sat, 0.25, (round(tecu / STEP_TECU),) + (0,) * (terms - 1))
        for sat, tecu in offsets_tecu.items()
    )
    spatial = Spatial.CURVATURE if terms > 7 else Spatial.NONE
    body = Satellites(base_epoch_s, 600, 30, 0.5, 0.25, STEP_TECU, terms - 1 - spatial.terms, spatial, rows)
    return replace(body, **changes)


def arcs(*passes, **changes):
    """Each pass is a satellite, a start, a length and its terms in TECU."""
    rows = tuple(
        Arc(start_s, valid_s, Correction(sat, 0.5, tuple(round(tecu / STEP_TECU) for tecu in terms_tecu)))
        for sat, start_s, valid_s, *terms_tecu in passes
    )
    return replace(Arcs(AREA, 60, 1.0, STEP_TECU, Spatial.NONE, rows), **changes)


def frames_of(*stamped, sender=1, key=None, sequence=0):
    return [
        encode(Frame(stamp_s, sender, (sequence + index) % 256, body), key)
        for index, (stamp_s, body) in enumerate(stamped)
    ]


def stream_of(*stamped, **options):
    return b"".join(frames_of(*stamped, **options))


def spec_frames():
    """The worked example's issue, its corrections, and the issue signed."""
    return [bytes.fromhex(line) for line in re.findall(r"^e9 1c .*", SPEC, re.MULTILINE)]


def with_crc(content):
    """A frame from its header and payload, with the length put right."""
    content = content[:2] + bytes([len(content) + 3]) + content[3:]
    return content + crc24q(content).to_bytes(3)


def with_bits(frame, at, bits):
    """A frame with some of its payload's bits replaced, as no encoder would."""
    text = f"{int.from_bytes(frame[:-3]):b}"
    return with_crc(int(text[: 80 + at] + bits + text[80 + at + len(bits) :], 2).to_bytes(len(frame) - 3))


def rays_at(time_s, sat=5, lat_deg=52.0, lon_deg=5.0, height_m=0.0, azimuth_deg=0.0, elevation_deg=90.0):
    return make_rays(time_s, sat, lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg)


def _sigma(rng):
    return sigma_as_sent(2 ** rng.uniform(-5, 2))


def _counts(rng, terms, size_tecu, step_tecu):
    return tuple(
        np.clip(np.rint(rng.normal(0, size_tecu / step_tecu, terms)), -32767, 32767).astype(int).tolist()
    )


def random_area(rng):
    lat_deg = rng.choice([rng.uniform(-90, 90), rng.uniform(-60, 60), 90, -90], p=[0.4, 0.5, 0.05, 0.05])
    radius_km = rng.choice([10, 150, 400, 1500, 5110], p=[0.05, 0.3, 0.3, 0.3, 0.05])
    lon_deg = rng.choice([rng.uniform(-180, 180), 179.9])
    return Area.around(lat_deg, lon_deg, radius_km, rng.uniform(0, radius_km), int(rng.choice([0, 5, 10])))


def _extent(rng, basis, area, height_km):
    reach_deg = area.radius_km / 111 + np.degrees(np.arccos(6371 / (6371 + height_km)))
    half_deg = min(np.ceil(4 * reach_deg * rng.choice([0.02, 0.5, 1, 1, 1.5, 9])) / 4, 90)
    if basis is not BasisKind.TRAPEZIUM:
        return (float(half_deg),)
    lat_deg, lon_deg = round(area.lat_deg * 4) / 4, round(area.lon_deg * 4) / 4
    width_deg = min(4 * half_deg, 360)
    return (
        max(lat_deg - half_deg, -90),
        min(lat_deg + half_deg, 90),
        (lon_deg - width_deg / 2 + 180) % 360 - 180,
        width_deg,
    )


def random_regional(rng, epoch_s, area, basis, size_tecu=3.0):
    """Any shape that fits a frame; the coefficients are normal with this size, about a positive level."""
    while True:
        step_tecu, shells = float(rng.choice(STEPS_TECU)), []
        for _ in range(rng.integers(1, 3)):
            height_km = int(rng.choice([100, 350, 450, 2000, 5110]))
            degrees = rng.integers(0, 9, rng.integers(1, 5)).tolist()
            counts = [_counts(rng, term_count(basis, degree), size_tecu, step_tecu) for degree in degrees]
            counts[0] = (round(rng.uniform(20, 250) / step_tecu), *counts[0][1:])
            shells.append(
                Shell(height_km, _extent(rng, basis, area, height_km), tuple(map(Block, degrees, counts)))
            )
        times_s = 60 * int(rng.choice([1, 10, 30, 511])), 5 * int(rng.integers(1, 65))
        sigmas_tecu = _sigma(rng), _sigma(rng), _sigma(rng)
        body = Regional(epoch_s, *times_s, area, *sigmas_tecu, basis, step_tecu, tuple(shells))
        if (
            sum(len(block.counts) for shell in shells for block in shell.blocks) <= 128
            and frame_bytes(body) < 248
        ):
            return body


def _shape(rng):
    spatial = Spatial(rng.integers(4))
    return float(rng.choice(STEPS_TECU)), spatial, int(rng.integers(min(6, 10 - spatial.terms)))


def _fitted(body, name):
    while frame_bytes(body) > 247:
        rows = getattr(body, name)
        body = replace(body, **{name: rows[: len(rows) * 2 // 3]})
    return body


def random_satellites(rng, base_epoch_s, sats, size_tecu=2.0):
    step_tecu, spatial, degree = _shape(rng)
    rows = tuple(
        Correction(int(sat), _sigma(rng), _counts(rng, degree + 1 + spatial.terms, size_tecu, step_tecu))
        for sat in sats
        if rng.random() < 0.7
    )
    times_s = 10 * int(rng.choice([1, 30, 90, 2160])), 5 * int(rng.integers(1, 65))
    body = Satellites(base_epoch_s, *times_s, _sigma(rng), _sigma(rng), step_tecu, degree, spatial, rows)
    return _fitted(body, "corrections")


def random_arcs(rng, stamp_s, area, sats, size_tecu=5.0):
    step_tecu, spatial, degree = _shape(rng)
    rows = []
    for sat in rng.choice(sats, 8).tolist():
        counts = (round(60 / step_tecu), *_counts(rng, degree + spatial.terms, size_tecu, step_tecu))
        start_s, valid_s = stamp_s + 10 * int(rng.integers(60)), 10 * int(rng.choice([1, 20, 60, 2160]))
        rows.append(Arc(start_s, valid_s, Correction(sat, _sigma(rng), counts)))
    return _fitted(
        Arcs(area, 5 * int(rng.integers(1, 65)), _sigma(rng), step_tecu, spatial, tuple(rows)), "arcs"
    )


def random_rays(rng, count, area, first_s, last_s, sats):
    """Users in and just beyond an area, with the extreme heights and elevations among them."""
    arc_rad, bearing_rad = (
        area.radius_km / 6371 * rng.uniform(0, 1.05, count),
        rng.uniform(0, 2 * np.pi, count),
    )
    lat0_rad, north = np.radians(area.lat_deg), np.sin(arc_rad) * np.cos(bearing_rad)
    lat_rad = np.arcsin(np.sin(lat0_rad) * np.cos(arc_rad) + np.cos(lat0_rad) * north)
    apart_rad = np.arctan2(
        np.sin(arc_rad) * np.sin(bearing_rad), np.cos(lat0_rad) * np.cos(arc_rad) - np.sin(lat0_rad) * north
    )
    return make_rays(
        rng.uniform(first_s, last_s, count),
        rng.choice(sats, count),
        np.degrees(lat_rad),
        area.lon_deg + np.degrees(apart_rad),
        rng.choice([-5000, 0, 40, 2500, 45000], count),
        rng.uniform(-360, 360, count),
        np.clip(rng.uniform(-3, 93, count), 0, 90),
    )


def random_session(rng, basis, size_tecu=3.0, sats=(1, 5, 70, 133, 511), frames=12):
    """An area, and stamped bodies that overlap and interrupt each other; arcs if ``basis`` is None."""
    area, stamp_s, epochs_s, stamped = random_area(rng), T0, [], []
    for _ in range(frames):
        stamp_s += int(rng.choice([0, 1, 20, 60, 200]))
        moved = replace(area, radius_km=max(10, area.radius_km - 10 * int(rng.random() < 0.2)))
        if basis is None:
            body = random_arcs(rng, stamp_s, moved, sats, size_tecu)
        elif not epochs_s or rng.random() < 0.35:
            epochs_s.append(stamp_s - int(rng.choice([0, 30])))
            body = random_regional(rng, epochs_s[-1], moved, basis, size_tecu)
        else:
            body = random_satellites(rng, int(rng.choice(epochs_s[-3:])), sats, size_tecu)
        stamped.append((stamp_s, body))
    return area, stamped
