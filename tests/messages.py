"""Frames and rays for the receiver's tests: plain ones to vary, and random ones over the whole format."""

import re
from dataclasses import replace

import numpy as np

import ionocast
from firmware_sim.engine import make_rays, schedule_for
from firmware_sim.engines import open_engine
from firmware_sim.fixed_point import to_fixed
from formats.gnss.constants import L1_M_PER_TECU
from formats.message import crc24q, encode, frame_bytes, scan
from formats.message.fields import sigma_code, sigma_of_code
from formats.message.frames import (
    STEPS_TECU,
    Arc,
    Arcs,
    Area,
    BasisKind,
    Block,
    Correction,
    Frame,
    RangeCorrection,
    RangeCorrections,
    Regional,
    Revision,
    Revisions,
    Satellites,
    Shell,
    Spatial,
    term_count,
)
from generator.geometry import to_geodetic
from tests.support import ROOT

T0 = 1_400_000_000
AREA = Area.around(52, 5, 400, 100)
KEY = bytes(range(32))
STEP_TECU = 1 / 16
EPHEMERIS_NAMES = (0, 83, 1023)
KLOBUCHAR = np.array([1.118e-8, 2.235e-8, -5.96e-8, -1.192e-7, 90112, 131072, -65536, -393216])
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


def with_revisions(body, revisions_tecu, run=9, pass_number=0):
    """A constant revision for each of a body's satellites."""
    rows = tuple(Revision(sat, pass_number, (round(tecu * 8),)) for sat, tecu in revisions_tecu.items())
    return replace(body, revisions=Revisions(run, 0.125, 0.5, 1 / 8, False, rows))


def ranges(corrections_m, ephemeris=83, **changes):
    """A constant for each satellite; None marks it."""
    rows = tuple(
        RangeCorrection(sat, None if metres is None else 0.0625, ephemeris, (round(64 * (metres or 0)),))
        for sat, metres in corrections_m.items()
    )
    return replace(RangeCorrections(AREA, 600, 0.125, 0.0625, 0.0, None, False, False, rows), **changes)


def frames_of(*stamped, sender=1, key=None, sequence=0):
    return [
        encode(Frame(stamp_s, sender, (sequence + index) % 256, body), key)
        for index, (stamp_s, body) in enumerate(stamped)
    ]


def stream_of(*stamped, **options):
    return b"".join(frames_of(*stamped, **options))


def spec_frames(section=None):
    """The worked example's issue, its corrections and the issue signed; then revisions, and ranges.

    Or the frames from the heading ``section`` on.
    """
    text = SPEC.partition(f"## {section}")[2] if section else SPEC.partition("## Carrier and bursts")[0]
    return [bytes.fromhex(line) for line in re.findall(r"^e9 1c .*", text, re.MULTILINE)]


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
    return sigma_of_code(sigma_code(2 ** rng.uniform(-5, 2)))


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


def _places(rng, area, radii):
    """Latitudes and longitudes at these shares of the radius from the centre."""
    arc_rad, bearing_rad = area.radius_km / 6371 * radii, rng.uniform(0, 2 * np.pi, len(radii))
    lat0_rad, north = np.radians(area.lat_deg), np.sin(arc_rad) * np.cos(bearing_rad)
    lat_rad = np.arcsin(np.sin(lat0_rad) * np.cos(arc_rad) + np.cos(lat0_rad) * north)
    apart_rad = np.arctan2(
        np.sin(arc_rad) * np.sin(bearing_rad), np.cos(lat0_rad) * np.cos(arc_rad) - np.sin(lat0_rad) * north
    )
    return np.degrees(lat_rad), area.lon_deg + np.degrees(apart_rad)


def random_rays(rng, count, area, first_s, last_s, sats):
    """Users in and just beyond an area, with the extreme heights and elevations among them."""
    places = _places(rng, area, rng.uniform(0, 1.05, count))
    return make_rays(
        rng.uniform(first_s, last_s, count),
        rng.choice(sats, count),
        *places,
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


def gentle_session(rng, size_tecu, sats=(1, 5, 70, 133, 511), frames=12):
    """As random_session, but with one area, the same shells throughout and slow growth, as senders have."""
    area, stamped = random_session(rng, BasisKind.POLYNOMIAL, size_tecu, sats, frames)
    like, gentle = stamped[0][1], []
    for stamp_s, body in stamped:
        body = replace(body, sigma_growth_tecu=1 / 32, valid_s=max(body.valid_s, 600))
        if isinstance(body, Regional):
            while len(body.shells) != len(like.shells):
                body = random_regional(rng, body.epoch_s, area, BasisKind.POLYNOMIAL, size_tecu)
            pairs = zip(like.shells, body.shells, strict=True)
            body = replace(
                body, area=area, shells=tuple(replace(old, blocks=new.blocks) for old, new in pairs)
            )
        gentle.append((stamp_s, body))
    return area, gentle


def _limited(rng, size, most):
    return int(np.clip(round(rng.normal(0, size)), -most, most))


def random_revisions(rng, body):
    gradients, size = bool(rng.integers(2)), rng.choice([3, 100, 20000])
    rows = tuple(
        Revision(
            row.sat,
            int(rng.choice([0, 0, 0, 3])),
            (_limited(rng, size, 8191), *(_limited(rng, size, 127) for _ in range(2 * gradients))),
        )
        for row in body.corrections
    )
    run, step_tecu = int(rng.choice([0, 63, 63, 63, 63])), float(rng.choice(STEPS_TECU))
    return Revisions(run, _sigma(rng), _sigma(rng), step_tecu, gradients, rows)


def random_ranges(rng, area, sats):
    tilted, rates, gradients = map(bool, rng.integers(2, size=3))
    size, least_code = rng.choice([3, 100, 100, 30000]), int(rng.integers(58))
    rows = tuple(
        RangeCorrection(
            sat,
            None if rng.random() < 0.1 else 2 ** ((least_code + 2 * int(rng.integers(4))) / 4) / 256,
            int(rng.choice(EPHEMERIS_NAMES)),
            (_limited(rng, size, 32767), *(_limited(rng, size, 127) for _ in range(rates + 2 * gradients))),
            bool(rng.random() < 0.2),
        )
        for sat in sats
        if rng.random() < 0.7
    )
    tilt_m = tuple((rng.integers(-64, 64, 2) / 256).tolist()) if tilted else None
    sigmas_m, zenith_m = (_sigma(rng) / 8, _sigma(rng) / 8), int(rng.integers(-256, 256)) / 256
    valid_s = 30 * int(rng.choice([1, 10, 20, 127]))
    return _fitted(
        RangeCorrections(area, valid_s, *sigmas_m, zenith_m, tilt_m, rates, gradients, rows), "corrections"
    )


def with_ranges_and_revisions(rng, area, stamped, sats=(1, 5, 70, 133, 511)):
    """A random session in which most corrections have revisions, and most frames are followed by ranges."""
    fuller = []
    for stamp_s, body in stamped:
        if isinstance(body, Satellites) and rng.random() < 0.85:
            revised = replace(body, revisions=random_revisions(rng, body))
            body = revised if frame_bytes(revised) < 248 else body
        fuller.append((stamp_s, body))
        if rng.random() < 0.7:
            moved = replace(area, mask_deg=int(rng.choice([area.mask_deg, 1], p=[0.95, 0.05])))
            fuller.append((stamp_s, random_ranges(rng, moved, sats)))
    return fuller


def rays_through(frames, count, rng, time_s=None):
    """Rays in order of time over a generated stream's area and sky, to satellites that it has just corrected.

    Every fourth is at the mask, where the sources differ most.
    """
    area = [frame.body.area for frame in frames if isinstance(frame.body, Regional)][-1]
    time_s = np.sort(rng.uniform(frames[0].time_s, frames[-1].time_s, count)) if time_s is None else time_s
    sats = np.zeros(count, int)
    for frame in frames:
        if isinstance(frame.body, Satellites) and frame.body.corrections:
            rows = slice(*np.searchsorted(time_s, [frame.time_s, frame.time_s + 300]))
            sats[rows] = rng.choice([row.sat for row in frame.body.corrections], len(sats[rows]))
    places = _places(rng, area, np.sqrt(rng.random(count)))
    look = [rng.uniform(*limits, count) for limits in ((0, 2000), (0, 360), (area.mask_deg, 90))]
    look[-1][::4] = area.mask_deg
    return make_rays(time_s, sats, *places, *look)


def largest_second_difference_m(stream, lines):
    """Along these lines of sight, held fixed and sampled each second from the first frame to the last."""
    frames, largest_tecu = scan(stream), 0.0
    time_s = np.arange(frames[0].time_s, frames[-1].time_s)[:, None]
    for start in range(0, len(lines.sat), 20):
        rays = make_rays(time_s, *lines.pick(slice(start, start + 20))[1:])
        stec_tecu = open_engine("c").replay(stream, rays).stec_tecu.reshape(len(time_s), -1)
        largest_tecu = max(largest_tecu, np.nanmax(np.abs(np.diff(stec_tecu, 2, axis=0))))
    return largest_tecu * L1_M_PER_TECU


def station_rays(folder, station):
    """Those that a real station measured, in order of time."""
    (series,) = ionocast.gather(folder).slant_tec([station], workers=1)
    place = to_geodetic(series.position_ecef_m)
    return make_rays(series.time_s, series.sat, *place, series.azimuth_deg, series.elevation_deg)


def replayed_integers(engine, stream, rays):
    """The status and all four integers of each result, for rays in order of time."""
    schedule, order = schedule_for(stream, rays)
    assert order is None
    return engine.follow_fixed(schedule, to_fixed(rays))
