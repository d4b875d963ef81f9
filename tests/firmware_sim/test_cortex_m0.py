"""The budgets of the default build on a Cortex-M0. Instructions are counted, so nothing here is timed."""

import re

import numpy as np
import pytest

from firmware_sim.cortex_m0.build import LIBRARY
from firmware_sim.engine import Event, Status
from firmware_sim.engines import open_engine
from firmware_sim.fixed_point import klobuchar_to_fixed, to_fixed
from formats.message.frames import BasisKind
from tests.messages import (
    KEY,
    KLOBUCHAR,
    T0,
    arcs,
    frames_of,
    random_rays,
    random_session,
    rays_at,
    regional,
    satellites,
    stream_of,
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


def test_the_default_build_fits_and_has_no_float_heap_or_library(benchmark, compiler):
    image = benchmark.Image(
        benchmark.compile_image(benchmark.RECEIVER_SOURCES, benchmark.CORE, compiler=compiler)
    )
    assert 4000 < image.flash_bytes <= 8000
    assert image.ram_bytes == image.symbols["receiver"].size <= 4000
    assert 200 < max(map(image.stack_bytes, benchmark.CORE)) <= 512
    sources = "".join(path.read_text() for path in LIBRARY.iterdir())
    assert [name for *_, name in image.functions if f" {name.partition('.')[0]}(" not in sources] == []


def test_no_option_brings_in_float_or_heap(benchmark, compiler):
    names = " ".join(benchmark.engine_image(compiler).symbols)
    assert "ionocast_sum_harmonics" in names
    assert not re.search(r"alloc|sbrk|__aeabi_(c?[fd]|u?[il]2[fd])|[sd]f[23]\b", names)


def test_the_stack_bound_holds_in_a_run(benchmark):
    engine = benchmark.CortexM0Engine(image=benchmark.engine_image(None, ()))
    engine.feed(stream_of(*benchmark.pile_up()))
    ray = to_fixed(benchmark.rays_at(benchmark.START_S + 90))[:1].tobytes()
    machine, bottom = engine.machine, 0x2001_0000 - 32 - 1024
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


def test_the_default_build_passes_over_what_it_lacks(benchmark):
    engine = benchmark.CortexM0Engine(image=benchmark.engine_image(None, ()))
    stream = stream_of(
        (T0, regional(basis=BasisKind.CAP)),
        (T0, arcs((5, T0, 600, 30))),
        (T0, regional()),
        (T0, satellites({5: 2})),
        key=KEY,
    )
    assert engine.feed(stream) == [Event.UNKNOWN] * 2 + [Event.ACCEPTED] * 2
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
