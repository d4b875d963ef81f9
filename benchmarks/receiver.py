"""The receiver on real streams: its arithmetic, its engines' agreement and its hand-overs."""

import logging

import numpy as np

import ionocast
from benchmarks.streams import stream_of
from benchmarks.tables import publish
from firmware_sim.engine import ANY_EPHEMERIS, Status
from firmware_sim.engines import open_engine
from firmware_sim.fixed_point import to_fixed
from formats.message import scan
from tests.messages import (
    largest_second_difference_m,
    rays_through,
    replayed_integers,
    station_rays,
)
from tests.support import DATA

MAIN_SET = "nl-2021-001"
STREAMS = {MAIN_SET: "ZEGV", "europe-2016-005": "ZIMJ", "java-2026-141": "CANG", "storm-2003-303": ""}
"""By the station that is left out."""
ENGINES = ("c", "cortex-m0", "micropython")
COMPARED_RAYS, LINES_OF_SIGHT = 50_000, 100


def real_streams():
    logging.disable(logging.WARNING)
    return {name: stream_of(name, without) for name, without in STREAMS.items()}


def rays_in(stream, count):
    return rays_through([found.frame for found in scan(stream)], count, np.random.default_rng(0))


def arithmetic(streams):
    yield "Stream", "Rays", "Largest slant TEC", "Largest error", "Of sigma", "Other statuses", "Hand-over"
    for name, stream in streams.items():
        rays = rays_in(stream, COMPARED_RAYS)
        fixed, real = (ionocast.delay(stream, *rays, engine=engine) for engine in ("c", "float"))
        yield (
            name,
            f"{fixed.ok.sum():,}",
            f"{np.nanmax(real.stec_tecu):.0f} TECU",
            f"{np.nanmax(abs(fixed.stec_tecu - real.stec_tecu)):.4f} TECU",
            f"{100 * np.nanmax(abs(fixed.sigma_tecu / real.sigma_tecu - 1)):.2f} %",
            str((fixed.status != real.status).sum()),
            f"{1000 * largest_second_difference_m(stream, rays_in(stream, LINES_OF_SIGHT)):.1f} mm",
        )


def _differences(host, others):
    counts = len(host), (host["status"] == Status.OK).sum(), *((one != host).sum() for one in others)
    return (f"{count:,}" for count in counts)


def agreement(stream, rays):
    yield "Call", "Rays", "Answered", "Differ on the Cortex-M0", "Differ in MicroPython"
    some = rays.pick(slice(None, None, 10))
    host, *others = (replayed_integers(open_engine(engine), stream, some) for engine in ENGINES)
    yield "delay", *_differences(host, others)
    for title, ask in (
        ("delay, by epoch", lambda engine, fixed: engine.epochs_fixed(fixed)),
        ("delay for phase", lambda engine, fixed: engine.phase_fixed(fixed)),
        ("range corrections", lambda engine, fixed: engine.ranges_fixed(fixed, ANY_EPHEMERIS)),
    ):
        host, *others = (
            np.concatenate([ask(engine, to_fixed(some.pick(rows))) for rows in engine.play(stream, some)])
            for engine in map(open_engine, ENGINES)
        )
        yield title, *_differences(host, others)


def main():
    streams, rays = real_streams(), station_rays(DATA / MAIN_SET, STREAMS[MAIN_SET])
    publish(arithmetic=arithmetic(streams), agreement=agreement(streams[MAIN_SET], rays))


if __name__ == "__main__":
    main()
