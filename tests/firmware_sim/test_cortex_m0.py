"""The budgets of the default build on a Cortex-M0. Instructions are counted, so nothing here is timed."""

import re
from functools import cache

import numpy as np
import pytest

from firmware_sim.cortex_m0.build import LIBRARY
from firmware_sim.cortex_m0.cycles import cycles
from firmware_sim.engine import Event, Status
from firmware_sim.engines import open_engine
from firmware_sim.fixed_point import klobuchar_to_fixed, to_fixed
from formats.message.frames import BasisKind, Spatial
from tests.messages import (
    KEY,
    KLOBUCHAR,
    T0,
    arcs,
    frames_of,
    random_rays,
    random_session,
    ranges,
    rays_at,
    regional,
    satellites,
    stream_of,
    with_revisions,
)
from tests.support import missing, need_module


@pytest.fixture(scope="module")
def benchmark():
    need_module("unicorn"), need_module("elftools")
    from benchmarks import cortex_m0

    return cortex_m0


@pytest.fixture(params=["gcc", "zig"])
def compiler(request, benchmark):
    return request.param if request.param in benchmark.compilers() else missing(f"no {request.param} for Arm")


@pytest.fixture
def peer_instructions(benchmark, compiler):
    return benchmark.float_klobuchar(compiler)[1]


@cache
def default_image(benchmark, compiler, option=None, *calls):
    """The default build, or that with one option and its calls."""
    sources, options = benchmark.RECEIVER_SOURCES, [option] if option else []
    return benchmark.Image(
        benchmark.compile_image(sources, benchmark.CORE + calls, options=options, compiler=compiler)
    )


def test_the_default_build_fits_and_has_no_float_heap_or_library(benchmark, compiler):
    image = default_image(benchmark, compiler)
    assert 4000 < image.flash_bytes <= 8000
    assert image.ram_bytes == image.symbols["receiver"].size <= 4000
    assert 200 < max(map(image.stack_bytes, benchmark.CORE)) <= 512
    sources = "".join(path.read_text() for path in LIBRARY.iterdir())
    assert [name for *_, name in image.functions if f" {name.partition('.')[0]}(" not in sources] == []


def test_ranges_add_little(benchmark):
    compiler = benchmark.compilers()[0]
    without, image = (
        default_image(benchmark, compiler),
        default_image(benchmark, compiler, "RANGES", "ionocast_range"),
    )
    assert 1000 < image.flash_bytes - without.flash_bytes <= 2500
    assert 700 < image.ram_bytes - without.ram_bytes <= 768


def test_carrier_adds_at_most_two_and_a_half_kb_of_flash_and_one_of_ram(benchmark, compiler):
    """Beside range corrections it adds less, since the two share the troposphere."""
    without, image = (
        default_image(benchmark, compiler),
        default_image(benchmark, compiler, "CARRIER", *benchmark.CARRIER_CALLS),
    )
    assert 1000 < image.flash_bytes - without.flash_bytes <= 2500
    assert 900 < image.ram_bytes - without.ram_bytes <= 1000


def test_cycles_are_estimated_by_the_kind_of_instruction():
    """As assembled: adds, ldr, push {r4, r5, lr}, bl, ldrd, sdiv, vmul, vfma, vdiv and vsqrt."""
    narrow = [(0x1840, 0), (0x6800, 0), (0xB530, 0)]
    wide = [(0xF000, 0xF800), (0xE9D0, 0x0100), (0xFB90, 0xF0F1)]
    floats = [(0xEE20, 0x0A20), (0xEEA0, 0x0A81), (0xEE80, 0x0A20), (0xEEB1, 0x0AC0)]
    assert [cycles(*one) for one in (*narrow, *wide, *floats)] == [1, 2, 4, 2, 3, 7, 1, 3, 14, 14]


def test_no_option_brings_in_float_or_heap(benchmark, compiler):
    names = " ".join(benchmark.engine_image(compiler).symbols)
    assert "ionocast_sum_harmonics" in names
    assert not re.search(r"alloc|sbrk|__aeabi_(c?[fd]|u?[il]2[fd])|[sd]f[23]\b", names)


def test_the_stack_bound_holds_in_a_run(benchmark):
    engine = benchmark.CortexM0Engine(image=benchmark.engine_image(None, ()))
    engine.feed(stream_of(*benchmark.pile_up()))
    ray = to_fixed(benchmark.rays_at(benchmark.START_S + 90))[:1].tobytes()
    machine, bottom = engine.machine, 0x2002_0000 - 32 - 1024
    machine.write(bottom, b"\xa5" * 1024)
    assert machine.call("ionocast_delay", machine.address("receiver"), ray, bytes(16)) == Status.OK
    used = len(machine.read(bottom, 1024).lstrip(b"\xa5"))
    assert 0.9 < used / machine.image.stack_bytes("ionocast_delay") <= 1


def test_a_ray_in_a_hand_over_costs_under_half_of_float_klobuchar(benchmark, compiler, peer_instructions):
    (case,) = (case for title, *case in benchmark.cases() if title == "Hand-over of issues and corrections")
    most = max(one.total() for one in benchmark.ray_costs(compiler, *case))
    assert 3000 < most <= peer_instructions / 2


def test_so_does_every_ray_of_a_generated_stream(benchmark, compiler, peer_instructions, generated):
    totals = [one.total() for one in benchmark.stream_costs(compiler, generated, windows=2)]
    assert len(totals) > 50
    assert max(totals) <= peer_instructions / 2


def test_a_ray_of_an_epoch_of_20_takes_at_most_2700_instructions(benchmark, compiler):
    """With frames of the usual shape, outside a hand-over. The benchmark measures real streams."""
    start_s, engine = benchmark.START_S, benchmark.CortexM0Engine(image=benchmark.engine_image(compiler, ()))
    corrections = benchmark.satellites(start_s, start_s, Spatial.CURVATURE)
    engine.feed(stream_of(benchmark.regional(start_s, ((6, 3), (2,))), *corrections))
    rays = rays_at(start_s + 300, benchmark.SATS[:20], 53, 6, 0, np.arange(20) * 18, np.linspace(10, 90, 20))
    ((instructions, answers),) = benchmark.costs(engine, engine.epochs_fixed, [to_fixed(rays)])
    assert (answers["status"] == Status.OK).all() and 1500 < instructions.total() / 20 <= 2700


def test_an_epoch_of_a_generated_stream_is_cheaper_than_its_rays(benchmark, generated):
    one_by_one, by_epoch = benchmark.epoch_costs(None, generated, benchmark.DELAYS, windows=2).values()
    assert len(by_epoch) > 8 and np.mean(by_epoch) < 0.85 * np.mean(one_by_one)


def test_the_default_build_passes_over_what_it_lacks(benchmark):
    engine = benchmark.CortexM0Engine(image=benchmark.engine_image(None, ()))
    stream = stream_of(
        (T0, regional(basis=BasisKind.CAP)),
        (T0, arcs((5, T0, 600, 30))),
        (T0, ranges({5: 1})),
        (T0, regional()),
        (T0, with_revisions(satellites({5: 2}), {5: 1})),
        key=KEY,
    )
    assert engine.feed(stream) == [Event.UNKNOWN] * 3 + [Event.ACCEPTED] * 2
    assert engine.delay(rays_at(T0 + 100)).stec_tecu == pytest.approx([12], abs=1e-3)


@pytest.mark.parametrize("basis", [*BasisKind, None])
def test_it_gives_the_hosts_bits(benchmark, compiler, basis):
    rng = np.random.default_rng(3)
    area, stamped = random_session(rng, basis, 30)
    engines = (
        open_engine("c", key=KEY),
        benchmark.CortexM0Engine(key=KEY, image=benchmark.engine_image(compiler)),
    )
    answered, model = 0, klobuchar_to_fixed(KLOBUCHAR)
    for (stamp_s, _), frame in zip(stamped, frames_of(*stamped, key=KEY), strict=True):
        rays = to_fixed(random_rays(rng, 30, area, stamp_s, stamp_s + 300, [0, 5, 70]))
        host, target = (
            (
                one.feed(frame),
                one.counters,
                one.delay_fixed(rays).tolist(),
                one.klobuchar_fixed(model, rays).tolist(),
            )
            for one in engines
        )
        assert host == target
        answered += sum(status == Status.OK for status, *_ in host[2])
    assert answered > 30
