"""The receiver on this computer, through real streams: its speed, its arithmetic and its hand-overs.

    python benchmarks/receiver.py STREAM...

Users stand anywhere in the area and look anywhere above the mask, at satellites that the stream corrects.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import ionocast
from firmware_sim.engine import make_rays
from firmware_sim.reference.klobuchar import klobuchar_tecu
from formats.message import scan
from formats.message.frames import Regional, Satellites

KLOBUCHAR = np.array([1.118e-8, 2.235e-8, -5.96e-8, -1.192e-7, 90112, 131072, -65536, -393216])
TIMED_RAYS, COMPARED_RAYS, LINES_OF_SIGHT = 2_000_000, 50_000, 100


def rays_through(frames, count, rng):
    """Rays in order of time, each for a satellite of the last frame of corrections before it."""
    area = [frame.body.area for frame in frames if isinstance(frame.body, Regional)][-1]
    time_s = np.sort(rng.uniform(frames[0].time_s, frames[-1].time_s, count))
    sats = np.zeros(count, int)
    for frame in frames:
        if isinstance(frame.body, Satellites) and frame.body.corrections:
            rows = slice(*np.searchsorted(time_s, [frame.time_s, frame.time_s + 120]))
            sats[rows] = rng.choice([row.sat for row in frame.body.corrections], len(sats[rows]))
    arc_rad, bearing_rad = (
        area.radius_km / 6371 * np.sqrt(rng.random(count)),
        rng.uniform(0, 2 * np.pi, count),
    )
    centre_rad, north = np.radians(area.lat_deg), np.sin(arc_rad) * np.cos(bearing_rad)
    lat_rad = np.arcsin(np.sin(centre_rad) * np.cos(arc_rad) + np.cos(centre_rad) * north)
    apart_rad = np.arctan2(
        np.sin(arc_rad) * np.sin(bearing_rad),
        np.cos(centre_rad) * np.cos(arc_rad) - np.sin(centre_rad) * north,
    )
    look = (rng.uniform(*limits, count) for limits in ((0, 2000), (0, 360), (area.mask_deg, 90)))
    return make_rays(time_s, sats, np.degrees(lat_rad), area.lon_deg + np.degrees(apart_rad), *look)


def millions_a_second(job, count):
    def cpu_s():
        start_s = time.process_time()
        job()
        return time.process_time() - start_s

    return count / np.median([cpu_s() for _ in range(3)]) / 1e6


def print_speed(stream, frames, rng):
    rays = rays_through(frames, TIMED_RAYS, rng)
    shuffled = rays.pick(rng.permutation(TIMED_RAYS))
    named = rays._replace(
        sat=np.array([f"{'GRECJ'[n // 64]}{max(n % 64, 1):02}" for n in range(320)])[rays.sat]
    )
    for title, job in (
        ("ionocast.delay, rays in order of time", lambda: ionocast.delay(stream, *rays)),
        ("ionocast.delay, satellites by name", lambda: ionocast.delay(stream, *named)),
        ("ionocast.delay, rays shuffled", lambda: ionocast.delay(stream, *shuffled)),
        ("the peer, Klobuchar in numpy", lambda: klobuchar_tecu(KLOBUCHAR, rays)),
    ):
        print(f"  {title:<42}{millions_a_second(job, TIMED_RAYS):>8.2f} million rays a second")


def print_arithmetic(stream, frames, rng):
    rays = rays_through(frames, COMPARED_RAYS, rng)
    fixed, real = (ionocast.delay(stream, *rays, engine=engine) for engine in ("c", "float"))
    print(
        f"  C against float, {fixed.ok.sum()} rays: at most {np.nanmax(abs(fixed.stec_tecu - real.stec_tecu)):.4f}"
        f" TECU, sigma {np.nanmax(abs(fixed.sigma_tecu / real.sigma_tecu - 1)):.2%},"
        f" {(fixed.status != real.status).sum()} other statuses"
    )


def print_hand_overs(stream, frames, rng):
    """Every fourth line of sight is at the mask, where the jumps between sources are the largest."""
    lines = rays_through(frames, LINES_OF_SIGHT, rng)
    lines.elevation_deg[::4] = frames[0].body.area.mask_deg
    time_s = np.arange(frames[0].time_s, frames[-1].time_s)[:, None]
    largest_m = max(
        np.nanmax(abs(np.diff(ionocast.delay(stream, time_s, *part[1:]).delay_m, 2, axis=0)))
        for part in (lines.pick(slice(start, start + 20)) for start in range(0, LINES_OF_SIGHT, 20))
    )
    print(
        f"  second difference, {LINES_OF_SIGHT} lines of sight each second: at most {1000 * largest_m:.1f} mm"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("streams", nargs="+", type=Path, metavar="STREAM", help="from `ionocast generate`")
    for index, path in enumerate(parser.parse_args().streams):
        stream, rng = path.read_bytes(), np.random.default_rng(0)
        frames = [found.frame for found in scan(stream)]
        print(f"{path.name}: {len(frames)} frames")
        print_arithmetic(stream, frames, rng)
        print_hand_overs(stream, frames, rng)
        if index == 0:
            print_speed(stream, frames, rng)


if __name__ == "__main__":
    main()
