"""The receiver's cost on an emulated Cortex-M0, beside soft-float Klobuchar from the same compiler and flags.

    python benchmarks/cortex_m0.py [--profile] [--stream FILE]

It counts instructions, not cycles. The messages are made up, to reach the costliest paths.
"""

import argparse
import struct
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from firmware_sim.cortex_m0.build import OPTIONS, RECEIVER_SOURCES, compile_image, compilers
from firmware_sim.cortex_m0.image import Image
from firmware_sim.cortex_m0.machine import Machine
from firmware_sim.cortex_m0.receiver import CortexM0Engine, engine_image
from firmware_sim.engine import Event, Status, make_rays
from firmware_sim.fixed_point import klobuchar_to_fixed, to_fixed
from firmware_sim.reference.klobuchar import klobuchar_tecu
from formats.gnss import L1_M_PER_TECU
from formats.message import encode, scan
from formats.message.frames import (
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

START_S = 1_400_025_600 + 12 * 3600  # noon, so that Klobuchar takes its daytime path
AREA = Area.around(52, 5, 400, 50)
SATS = [64 * system + prn for system in range(4) for prn in range(2, 32, 3)]
KLOBUCHAR = np.array([1.118e-8, 2.235e-8, -5.96e-8, -1.192e-7, 90112, 131072, -65536, -393216])
CORE = ("ionocast_init", "ionocast_feed", "ionocast_delay", "ionocast_on_carrier")
KEY = bytes(32)
RAYS = 24

TYPICAL = ((6, 6), (2, 2))  # for each shell, the degree of each power of time
LARGEST = ((8, 3, 1, 1), (8, 3, 2, 2))  # all 128 coefficients, with both bases at their largest

rng = np.random.default_rng(1)


def counts(terms, level=0):
    return (level, *rng.integers(-9, 10, terms - 1).tolist())


def regional(epoch_s, degrees=TYPICAL, basis=BasisKind.POLYNOMIAL, area=AREA):
    shells = []
    for height_km, half_deg, powers in zip((350, 2000), (25, 50), degrees, strict=False):
        extent_deg = (25, 80, -50, 110) if basis is BasisKind.TRAPEZIUM else (half_deg,)
        blocks = tuple(Block(degree, counts(term_count(basis, degree), 200)) for degree in powers)
        shells.append(Shell(height_km, extent_deg, blocks))
    return epoch_s, Regional(epoch_s, 1800, 120, area, 1, 1, 0.3, basis, 1 / 16, tuple(shells))


def satellites(stamp_s, base_s, spatial=Spatial.GRADIENTS, degree=1):
    rows = [Correction(sat, 0.3, counts(degree + 1 + spatial.terms)) for sat in SATS]
    halves = (tuple(rows[:20]), tuple(rows[20:]))
    return [(stamp_s, Satellites(base_s, 900, 120, 1, 0.3, 1 / 16, degree, spatial, half)) for half in halves]


def pile_up(degrees=TYPICAL, moved=False, **terms):
    """Three issues and a correction to each, all fading at once; the oldest correction is fading out."""
    stamped = []
    for index in range(3):
        stamp_s, area = START_S + 30 * index, replace(AREA, radius_km=400 + 10 * index * moved)
        stamped += [regional(stamp_s, degrees, area=area), *satellites(stamp_s, stamp_s, **terms)]
    return stamped


def cases():
    """Each has a title, the options that it needs, its frames, and the time of its rays."""
    first, later_s = [regional(START_S), *satellites(START_S, START_S)], START_S + 300
    steady = [*first, *satellites(later_s, START_S)]
    new_issue = [*first, regional(later_s), *satellites(later_s, later_s)]
    rows = tuple(Arc(START_S, 9000, Correction(sat, 0.5, counts(4, 400))) for sat in SATS)
    arcs = [(START_S, Arcs(AREA, 60, 1, 1 / 16, Spatial.NONE, half)) for half in (rows[:20], rows[20:])]
    largest = {"degrees": LARGEST, "spatial": Spatial.CURVATURE, "degree": 0}
    yield "regional model alone", (), first[:1], later_s
    yield "with a satellite's correction", (), first, later_s
    yield "hand-over of corrections", (), steady, later_s + 50
    yield "hand-over of issues and corrections", (), new_issue, later_s + 50
    yield "three issues and three corrections at once", (), pile_up(), START_S + 90
    yield "the same, each issue with another area", (), pile_up(moved=True), START_S + 90
    yield "largest frames: hand-over of issues and corrections", (), pile_up(**largest)[:6], START_S + 90
    yield "largest frames: three and three at once", (), pile_up(**largest), START_S + 90
    yield "largest frames: the same, each with another area", (), pile_up(moved=True, **largest), START_S + 90
    yield "arc of degree 3", ("ARCS",), arcs, later_s
    for basis, degree in ((BasisKind.CAP, 4), (BasisKind.CAP, 8), (BasisKind.TRAPEZIUM, 4)):
        model = [regional(START_S, ((degree, 3),), basis)]
        yield f"{basis.name.lower()} of degree {degree}", ("HARMONICS",), model, later_s


def rays_at(time_s, lat_deg=AREA.lat_deg, lon_deg=AREA.lon_deg, sats=SATS):
    ranges = ((lat_deg - 2, lat_deg + 2), (lon_deg - 3, lon_deg + 3), (0, 500), (0, 360), (10, 90))
    spread = np.random.default_rng(2)
    return make_rays(
        time_s + 0.2, np.resize(sats[::-1], RAYS), *(spread.uniform(*one, RAYS) for one in ranges)
    )


def in_library(instructions):
    return Counter({name: count for name, count in instructions.items() if not name.startswith("batch_")})


def cost(engine, job, *arguments):
    with engine.machine.counting() as instructions:
        outcome = job(*arguments)
    return in_library(instructions), outcome


def frames_of(stamped, key=None):
    return [encode(Frame(stamp_s, 1, index, body), key) for index, (stamp_s, body) in enumerate(stamped)]


def ray_costs(compiler, options, stamped, time_s):
    engine = CortexM0Engine(image=engine_image(compiler, options))
    assert set(engine.feed(b"".join(frames_of(stamped)))) == {Event.ACCEPTED}
    costs = [cost(engine, engine.delay_fixed, ray) for ray in to_fixed(rays_at(time_s))[:, None]]
    assert all(answer["status"] == Status.OK for _, answer in costs)
    return [instructions for instructions, _ in costs]


def float_klobuchar(compiler):
    source = Path(__file__).with_name("klobuchar_float.c")
    machine = Machine(Image(compile_image([source], ["klobuchar_float"], compiler=compiler, libm=True)))
    rays, totals, delay_m = rays_at(START_S), [], bytearray(4)
    angles_rad = np.radians([rays.lat_deg, rays.lon_deg, rays.azimuth_deg, rays.elevation_deg])
    for ray, tecu in zip(
        np.vstack([rays.time_s % 604800, angles_rad]).T, klobuchar_tecu(KLOBUCHAR, rays), strict=True
    ):
        with machine.counting() as instructions:
            machine.call(
                "klobuchar_float", KLOBUCHAR.astype("<f4").tobytes(), ray.astype("<f4").tobytes(), delay_m
            )
        assert abs(struct.unpack("<f", delay_m)[0] - tecu * L1_M_PER_TECU) < 1e-3
        totals.append(instructions.total())
    return machine.image.flash_bytes, np.mean(totals)


def print_sizes(compiler):
    print(f"\n{'build':<34}{'flash':>7}{'RAM':>7}{'stack':>7}")
    for title, options, more in (
        ("default", (), ()),
        ("with ionocast_klobuchar", (), ("ionocast_klobuchar",)),
        ("with IONOCAST_ARCS", ("ARCS",), ()),
        ("with IONOCAST_HARMONICS", ("HARMONICS",), ()),
        ("with IONOCAST_AUTH", ("AUTH",), ("ionocast_set_key",)),
        ("with everything", OPTIONS, ("ionocast_klobuchar", "ionocast_set_key")),
    ):
        image = Image(compile_image(RECEIVER_SOURCES, CORE + more, options=options, compiler=compiler))
        stack_bytes = max(map(image.stack_bytes, CORE + more))
        print(f"{title:<34}{image.flash_bytes:>7}{image.ram_bytes:>7}{stack_bytes:>7}")


def print_row(title, totals, peer):
    print(f"{title:<54}{np.mean(totals):>8.0f}{max(totals):>8}{max(totals) / peer:>10.2f}")


def print_rays(compiler, peer, profile):
    print(f"\n{'instructions per ray':<54}{'mean':>8}{'most':>8}{'/ peer':>10}")
    for title, *case in cases():
        costs = ray_costs(compiler, *case)
        print_row(title, [one.total() for one in costs], peer)
        if profile:
            print(
                "   ", ", ".join(f"{name} {n // RAYS}" for name, n in sum(costs, Counter()).most_common(14))
            )
    engine, model = CortexM0Engine(image=engine_image(compiler, ())), klobuchar_to_fixed(KLOBUCHAR)
    costs = [
        cost(engine, engine.klobuchar_fixed, model, ray)[0] for ray in to_fixed(rays_at(START_S))[:, None]
    ]
    print_row("ionocast_klobuchar", [one.total() for one in costs], peer)


def print_bytes(compiler):
    print(f"\n{'instructions per byte':<34}{'mean':>8}{'a frame at most':>18}")
    stamped = []
    for stamp_s in range(START_S, START_S + 840, 120):
        base_s = stamp_s - (stamp_s - START_S) % 240
        stamped += [regional(base_s)] * (stamp_s == base_s) + satellites(stamp_s, base_s)
    for title, key, pieces in (
        ("frames", None, frames_of(stamped)),
        ("signed frames", KEY, frames_of(stamped, KEY)),
        ("noise", None, [rng.bytes(2000)]),
    ):
        engine = CortexM0Engine(key=key, image=engine_image(compiler, ("AUTH",) if key else ()))
        totals = [cost(engine, engine.feed, piece)[0].total() for piece in pieces]
        print(
            f"{title:<34}{sum(totals) / sum(map(len, pieces)):>8.0f}{max(totals) if pieces[1:] else '':>18}"
        )


def print_stream(compiler, peer, path):
    """A ray for a few satellites, 10 s after every stamp: inside every hand-over that the stream has."""
    engine, totals, area, sats = CortexM0Engine(image=engine_image(compiler, ())), [], None, [0]
    for found in scan(path.read_bytes()):
        engine.feed(found.content)
        body = found.frame.body
        area = body.area if isinstance(body, Regional) else area
        sats = [row.sat for row in body.corrections] or sats if isinstance(body, Satellites) else sats
        for ray in (
            to_fixed(rays_at(found.time_s + 10, area.lat_deg, area.lon_deg, sats))[:2, None] if area else ()
        ):
            instructions, answer = cost(engine, engine.delay_fixed, ray)
            totals += [instructions.total()] * int(answer["status"][0] == Status.OK)
    print_row(f"{path.name}, {len(totals)} rays", totals, peer)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--profile", action="store_true", help="show where the instructions go")
    parser.add_argument("--stream", type=Path, help="also measure rays through this stream")
    parser.add_argument("--compiler", choices=compilers(), help="only this one")
    arguments = parser.parse_args()
    for compiler in [arguments.compiler] if arguments.compiler else compilers():
        flash_bytes, peer = float_klobuchar(compiler)
        print(
            f"\n== {compiler}: the peer, float Klobuchar, takes {flash_bytes} bytes and {peer:.0f} instructions"
        )
        print_sizes(compiler)
        print_rays(compiler, peer, arguments.profile)
        if arguments.stream:
            print_stream(compiler, peer, arguments.stream)
        print_bytes(compiler)


if __name__ == "__main__":
    main()
