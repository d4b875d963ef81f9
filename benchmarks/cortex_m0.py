"""The receiver's cost on an emulated Cortex-M0, beside soft-float Klobuchar from the same compiler and flags.

    python -m benchmarks.cortex_m0 [--profile]

It counts instructions, and in one table estimates cycles, also on a Cortex-M4F. Made-up frames reach the
costliest paths; streams show the usual ones.
"""

import argparse
import struct
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.receiver import MAIN_SET, real_streams
from benchmarks.tables import publish
from firmware_sim.cortex_m0.build import OPTIONS, RECEIVER_SOURCES, compile_image, compilers
from firmware_sim.cortex_m0.image import Image
from firmware_sim.cortex_m0.machine import Machine
from firmware_sim.cortex_m0.receiver import CortexM0Engine, engine_image
from firmware_sim.engine import ANY_EPHEMERIS, Event, Status, make_rays
from firmware_sim.engines import open_engine
from firmware_sim.fixed_point import klobuchar_to_fixed, to_fixed
from firmware_sim.reference.klobuchar import klobuchar_tecu
from formats.gnss.constants import L1_M_PER_TECU
from formats.gnss.satellites import satellite_of
from formats.gnss.time import WEEK_S
from formats.message import encode, scan
from formats.message.frames import (
    Arc,
    Arcs,
    Area,
    BasisKind,
    Block,
    Correction,
    Regional,
    Satellites,
    Shell,
    Spatial,
    term_count,
)
from tests.messages import KEY, KLOBUCHAR, frames_of, rays_through

START_S = 1_400_025_600 + 12 * 3600  # noon, so that Klobuchar takes its daytime path
AREA = Area.around(52, 5, 400, 50)
SATS = [satellite_of(system, prn) for system in range(4) for prn in range(2, 32, 3)]
CORE = ("ionocast_init", "ionocast_feed", "ionocast_delay", "ionocast_on_carrier")
CARRIER_CALLS = ("ionocast_carrier", "ionocast_carrier_place")
OPTIONAL_CALLS = {"RANGES": "ionocast_range", "PHASE": "ionocast_phase_delay", "AUTH": "ionocast_set_key"}
BY_EPOCH = ("ionocast_begin_epoch", "ionocast_epoch_delay")
HELPERS = tuple(
    f"ionocast_{name}"
    for name in (
        "feed_bytes",
        "reception",
        "own_share_q16",
        "status_name",
        "event_name",
        "satellite_from_ubx",
    )
)
DELAYS = ("ionocast_delay", "ionocast_epoch_delay")
RAYS = 24
WINDOWS, WINDOW_S = 12, 900  # of a stream
EPOCH_RAYS, EPOCHS, EPOCH_STEP_S = 20, 8, 37  # the step falls on every part of a stream's cycle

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
    yield "Regional model alone", (), first[:1], later_s
    yield "With a satellite's correction", (), first, later_s
    yield "Hand-over of corrections", (), steady, later_s + 50
    yield "Hand-over of issues and corrections", (), new_issue, later_s + 50
    yield "Three issues and three corrections at once", (), pile_up(), START_S + 90
    yield "The same, each issue with another area", (), pile_up(moved=True), START_S + 90
    yield "Largest frames: hand-over of issues and corrections", (), pile_up(**largest)[:6], START_S + 90
    yield "Largest frames: three and three at once", (), pile_up(**largest), START_S + 90
    yield "Largest frames: the same, each with another area", (), pile_up(moved=True, **largest), START_S + 90
    yield "Arc of degree 3", ("ARCS",), arcs, later_s
    for basis, degree in ((BasisKind.CAP, 4), (BasisKind.CAP, 8), (BasisKind.TRAPEZIUM, 4)):
        model = [regional(START_S, ((degree, 3),), basis)]
        yield f"{basis.name.title()} of degree {degree}", ("HARMONICS",), model, later_s


def rays_at(time_s):
    spread = np.random.default_rng(2)
    look = (spread.uniform(*limits, RAYS) for limits in ((50, 54), (2, 8), (0, 500), (0, 360), (10, 90)))
    return make_rays(time_s + 0.2, np.resize(SATS[::-1], RAYS), *look)


def costs(engine, job, pieces, in_cycles=False):
    """For each piece, the instructions by function inside the library, and what the job gave."""
    with engine.machine.counting(in_cycles) as instructions:
        for piece in pieces:
            instructions.clear()
            outcome = job(piece)
            yield (
                Counter({name: n for name, n in instructions.items() if not name.startswith("batch_")}),
                outcome,
            )


def answered(engine, rays):
    each = costs(engine, engine.delay_fixed, to_fixed(rays)[:, None])
    return [instructions for instructions, answer in each if answer["status"] == Status.OK]


def ray_costs(compiler, options, stamped, time_s):
    engine = CortexM0Engine(image=engine_image(compiler, options))
    assert set(engine.feed(b"".join(frames_of(*stamped)))) == {Event.ACCEPTED}
    each = answered(engine, rays_at(time_s))
    assert len(each) == RAYS
    return each


def stream_costs(compiler, stream, windows=WINDOWS):
    """Rays 5 s after each stamp, which is inside its hand-over, in windows spread over the stream.

    The receiver has heard the 15 minutes before each window, so its table is as full as it gets.
    """
    found, each = scan(stream), []
    for start_s in np.linspace(found[0].time_s, found[-1].time_s - 2 * WINDOW_S, windows):
        engine = CortexM0Engine(image=engine_image(compiler, ()))
        heard = [one for one in found if 0 <= one.time_s - start_s < 2 * WINDOW_S]
        frames = [one.frame for one in heard]
        for index, one in enumerate(heard):
            engine.feed(one.content)
            if one.time_s >= start_s + WINDOW_S:
                each += answered(
                    engine, rays_through(frames[: index + 1], 6, rng, np.full(6, one.time_s + 5))
                )
    return each


def epochs_of(stream, engine, windows):
    """Feed an engine, and stop at times all over the stream to yield an epoch's rays.

    It has one user anywhere in the area, and 20 satellites that have corrections, anywhere above the mask.
    """
    found, draw, host = scan(stream), np.random.default_rng(4), open_engine("c")
    for start_s in np.linspace(found[0].time_s, found[-1].time_s - 2 * WINDOW_S, windows):
        heard = [one for one in found if 0 <= one.time_s - start_s < 2 * WINDOW_S]
        times_s = start_s + WINDOW_S + np.arange(EPOCHS) * EPOCH_STEP_S
        users = rays_through([one.frame for one in heard], EPOCHS, draw, times_s)
        for time_s, *place in zip(times_s, users.lat_deg, users.lon_deg, users.height_m, strict=True):
            while heard and heard[0].time_s < time_s:
                content = heard.pop(0).content
                engine.feed(content), host.feed(content)
            if (held := host.held(int(time_s))) and held.sats:
                look = draw.uniform(0, 360, EPOCH_RAYS), draw.uniform(held.area.mask_deg, 90, EPOCH_RAYS)
                yield to_fixed(make_rays(time_s, np.resize(held.sats, EPOCH_RAYS), *place, *look))


def epoch_costs(compiler, stream, calls, windows=WINDOWS, in_cycles=False):
    """For each of these calls, the cost of a ray in each epoch in which most are answered."""
    options = tuple(option for option, call in OPTIONAL_CALLS.items() if call in calls)
    engine, each = CortexM0Engine(image=engine_image(compiler, options)), {call: [] for call in calls}
    jobs = {
        "ionocast_delay": engine.delay_fixed,
        "ionocast_epoch_delay": engine.epochs_fixed,
        "ionocast_phase_delay": engine.phase_fixed,
        "ionocast_range": lambda rays: engine.ranges_fixed(rays, ANY_EPHEMERIS),
    }
    for rays in epochs_of(stream, engine, windows):
        for call in calls:
            # A refusal is cheap, so the rays that are answered are repeated in place of the others.
            given = rays[jobs[call](rays)["status"] == Status.OK]
            if len(given) > EPOCH_RAYS / 2:
                ((cost, _),) = costs(engine, jobs[call], [np.resize(given, EPOCH_RAYS)], in_cycles)
                each[call].append(cost.total() / EPOCH_RAYS)
    return each


def fixed_klobuchar(compiler, in_cycles=False):
    engine = CortexM0Engine(image=engine_image(compiler, ()))
    fallback = partial(engine.klobuchar_fixed, klobuchar_to_fixed(KLOBUCHAR))
    return [one for one, _ in costs(engine, fallback, to_fixed(rays_at(START_S))[:, None], in_cycles)]


@cache
def float_klobuchar(compiler, in_cycles=False):
    """Its flash, and its mean instructions per ray."""
    source = Path(__file__).with_name("klobuchar_float.c")
    machine = Machine(Image(compile_image([source], ["klobuchar_float"], compiler=compiler, libm=True)))
    rays, model, delay_m = rays_at(START_S), KLOBUCHAR.astype("<f4").tobytes(), bytearray(4)
    angles_rad = np.radians([rays.lat_deg, rays.lon_deg, rays.azimuth_deg, rays.elevation_deg])
    rows = np.vstack([rays.time_s % WEEK_S, angles_rad]).T.astype("<f4")
    with machine.counting(in_cycles) as instructions:
        for row, tecu in zip(rows, klobuchar_tecu(KLOBUCHAR, rays), strict=True):
            machine.call("klobuchar_float", model, row.tobytes(), delay_m)
            assert abs(struct.unpack("<f", delay_m)[0] - tecu * L1_M_PER_TECU) < 1e-3
    return machine.image.flash_bytes, instructions.total() / RAYS


def sizes():
    yield "Build", *(f"{column}, {name}" for name in compilers() for column in ("Flash", "RAM", "Stack"))
    for title, options, more in (
        ("Default", (), ()),
        ("With `ionocast_klobuchar`", (), ("ionocast_klobuchar",)),
        ("With `IONOCAST_ARCS`", ("ARCS",), ()),
        ("With `IONOCAST_HARMONICS`", ("HARMONICS",), ()),
        ("With `IONOCAST_AUTH`", ("AUTH",), ("ionocast_set_key",)),
        ("With `IONOCAST_RANGES`", ("RANGES",), ("ionocast_range",)),
        ("With `IONOCAST_PHASE`", ("PHASE",), ("ionocast_phase_delay",)),
        ("With `IONOCAST_CARRIER`", ("CARRIER",), CARRIER_CALLS),
        ("With epochs", (), BY_EPOCH),
        ("With the six helpers", (), HELPERS),
        (
            "With all of these",
            OPTIONS,
            ("ionocast_klobuchar", *OPTIONAL_CALLS.values(), *CARRIER_CALLS, *BY_EPOCH, *HELPERS),
        ),
    ):
        cells = []
        for compiler in compilers():
            image = Image(compile_image(RECEIVER_SOURCES, CORE + more, options=options, compiler=compiler))
            cells += image.flash_bytes, image.ram_bytes, max(map(image.stack_bytes, CORE + more))
        yield title, *(f"{cell:,}" for cell in cells)
    flash = (f"{float_klobuchar(compiler)[0]:,}" for compiler in compilers())
    yield "For scale: float Klobuchar", *(cell for one in flash for cell in (one, "", ""))


def each_ray(compiler, streams):
    rows = {f"Real stream, {name}": stream_costs(compiler, stream) for name, stream in streams.items()}
    rows |= {title: ray_costs(compiler, *case) for title, *case in cases()}
    return rows | {"`ionocast_klobuchar`": fixed_klobuchar(compiler)}


def per_call(stream):
    columns = [(compiler, in_cycles) for compiler in ("gcc", "gcc-m4f") for in_cycles in (False, True)]
    rows = {}
    for compiler, in_cycles in columns:
        each = epoch_costs(compiler, stream, DELAYS, in_cycles=in_cycles)
        each |= epoch_costs(compiler, stream, ("ionocast_phase_delay", "ionocast_range"), in_cycles=in_cycles)
        each["ionocast_klobuchar"] = [one.total() for one in fixed_klobuchar(compiler, in_cycles)]
        for call, totals in each.items():
            assert totals, f"{call} answered nothing; is the stream one of an earlier release?"
            rows.setdefault(f"`{call}`", []).append(np.mean(totals))
        rows.setdefault("Klobuchar in floats", []).append(float_klobuchar(compiler, in_cycles)[1])
    yield "Call", "Instructions, M0", "Cycles, M0", "Instructions, M4F", "Cycles, M4F"
    yield from ((title, *(f"{cell:,.0f}" for cell in cells)) for title, cells in rows.items())


def per_epoch(streams):
    columns = ("One by one", "By epoch", "Dearest epoch")
    yield "Stream", *(f"{column}, {name}" for name in compilers() for column in columns)
    for name, stream in streams.items():
        cells = []
        for compiler in compilers():
            one_by_one, by_epoch = epoch_costs(compiler, stream, DELAYS).values()
            cells += np.mean(one_by_one), np.mean(by_epoch), max(by_epoch)
        yield name, *(f"{cell:,.0f}" for cell in cells)


def per_ray(streams, profile):
    peers, rows = [float_klobuchar(compiler)[1] for compiler in compilers()], {}
    for compiler, peer in zip(compilers(), peers, strict=True):
        for title, each in each_ray(compiler, streams).items():
            totals = [one.total() for one in each]
            cells = f"{np.mean(totals):,.0f}", f"{max(totals):,}", f"{max(totals) / peer:.2f}"
            rows.setdefault(title, []).extend(cells)
            if profile:
                most = sum(each, Counter()).most_common(14)
                print(f"{compiler}, {title}:", ", ".join(f"{name} {n // len(each)}" for name, n in most))
    yield "Ray", *(f"{column}, {name}" for name in compilers() for column in ("Mean", "Most", "Ratio"))
    yield "Float Klobuchar", *(cell for peer in peers for cell in (f"{peer:,.0f}", "", "1"))
    yield from ((title, *cells) for title, cells in rows.items())


def per_byte(stream):
    frames = [found.frame for found in scan(stream)[-60:]]
    yield "Input", *(f"{column}, {name}" for name in compilers() for column in ("A byte", "Dearest frame"))
    for title, key, pieces in (
        ("Real stream", None, [encode(frame) for frame in frames]),
        ("The same, signed and checked", KEY, [encode(frame, KEY) for frame in frames]),
        ("Noise", None, [rng.bytes(2000)]),
    ):
        cells = []
        for compiler in compilers():
            engine = CortexM0Engine(key=key, image=engine_image(compiler, ("AUTH",) if key else ()))
            totals = [instructions.total() for instructions, _ in costs(engine, engine.feed, pieces)]
            cells += f"{sum(totals) / sum(map(len, pieces)):,.0f}", f"{max(totals):,}" if pieces[1:] else ""
        yield title, *cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", action="store_true", help="show where the instructions go")
    arguments = parser.parse_args()
    streams = real_streams()
    rays = per_ray(streams, arguments.profile)
    main_stream = streams[MAIN_SET]
    publish(sizes=sizes(), calls=per_call(main_stream), epochs=per_epoch(streams))
    publish(rays=rays, bytes=per_byte(main_stream))


if __name__ == "__main__":
    main()
