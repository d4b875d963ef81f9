"""The accuracy that the README promises, on real networks. benchmarks/accuracy.py has every station."""

from dataclasses import replace

import numpy as np
import pytest

import ionocast
from benchmarks.accuracy import cases
from formats.gnss.time import DAY_S
from generator.engine import replay_many
from ionocast.evaluation.holding_out import run_hold_outs
from ionocast.evaluation.scoring import scored
from ionocast.evaluation.site import prepared


def job_for(folder, title):
    return next(case.job for case in cases(folder.name) if case.title.startswith(title))


def outcome_of(job, *other_rates_bit_s):
    (outcome,) = run_hold_outs([replace(job, other_rates_bit_s=other_rates_bit_s)])
    assert outcome.score.rate_bit_s <= 30
    assert outcome.score.gps.availability >= 0.99
    return outcome


def assert_positions(score, **published_m):
    """No worse than published. That holds for the rivals too, so no gain comes from weakening one."""
    for name, wanted_m in published_m.items():
        found_m = score.gps.models[name].position_rms_m
        print(score.station, name, found_m, wanted_m)
        assert found_m <= 1.05 * wanted_m + 0.005, name  # the README rounds to centimetres


def with_phase(job, outcome):
    observations = job.inputs.observations(job.own.station, kinds="CLS")
    site = prepared(observations, job.own, replace(job.conditions, solver="locate"), job.start_s, job.inputs)
    return scored(site, outcome.stream, None, rate_bit_s=0, nearest_km=None).score


def test_a_dense_network_on_a_quiet_day(data):
    job = job_for(data / "nl-2021-001", "ZEGV")
    outcome = outcome_of(job, 4)
    slow, usual = outcome.by_rate
    assert usual.gps.models["klobuchar"].dstec_rms_tecu == pytest.approx(3.57, abs=0.05)
    assert usual.gps.dstec_over_klobuchar <= 0.20
    assert usual.gps.position_over_klobuchar <= 0.50
    assert slow.rate_bit_s <= 4 and slow.gps.dstec_over_klobuchar <= 0.30
    assert_positions(usual, klobuchar=2.24, ionocast=1.10, dgps=0.55, ionocast_ranges=0.29)
    assert_positions(slow, ionocast=1.10, ionocast_ranges=0.30)
    assert_positions(with_phase(job, outcome), klobuchar=1.23, ionocast=0.55, dgps=0.27, ionocast_ranges=0.17)

    morning = [series.rows(series.time_s % DAY_S <= DAY_S / 2) for series in job.others]
    (cut,) = replay_many([job.settings], job.conditions.orbits, morning)
    assert outcome.stream.startswith(cut) and len(cut) > 0.45 * len(outcome.stream)

    time_s = job.start_s + np.arange(3600, DAY_S - 60)[:, None]
    delays = ionocast.delay(outcome.stream, time_s, ["G05", "G14", "R09"], 52.1, 4.8, 40, [0, 140, 250], 10)
    assert np.abs(np.diff(delays.delay_m, 2, axis=0)).max() < 0.01


def test_a_sparse_network(data):
    job = job_for(data / "europe-2016-005", "ZIMJ")
    outcome = outcome_of(job)
    assert outcome.score.gps.dstec_over_klobuchar <= 0.25
    assert_positions(outcome.score, klobuchar=3.04, ionocast=1.71, dgps=0.96, ionocast_ranges=0.86)
    assert_positions(with_phase(job, outcome), klobuchar=1.32, ionocast=0.83, dgps=0.57, ionocast_ranges=0.34)


def test_the_equator_near_solar_maximum(data):
    job = job_for(data / "java-2026-141", "CANG")
    outcome = outcome_of(job)
    models = outcome.score.gps.models
    print(models["ionocast"].dstec_rms_tecu / models["none"].dstec_rms_tecu)
    assert models["ionocast"].dstec_rms_tecu <= 0.2 * models["none"].dstec_rms_tecu
    assert_positions(outcome.score, ionocast=1.59, dgps=0.99, ionocast_ranges=0.82)
    assert_positions(with_phase(job, outcome), ionocast=1.67, dgps=0.97, ionocast_ranges=0.55)


@pytest.mark.parametrize(("folder", "title"), [("europe-2016-005", "BRUX"), ("quiet-2010-001", "GRAS")])
def test_satellite_terms_do_no_harm_far_from_every_station(data, folder, title):
    job = job_for(data / folder, title)
    settings = [job.settings, replace(job.settings, satellite_terms=False)]
    site = prepared(job.inputs.observations(title, kinds="CL"), job.own, job.conditions, job.start_s)
    streams = replay_many(settings, job.conditions.orbits, job.others)
    assert all(8 * len(stream) / job.span_s <= 30 for stream in streams)
    full, plain = (scored(site, stream, None, rate_bit_s=0, nearest_km=None).score.gps for stream in streams)
    assert full.availability >= 0.99 and plain.availability >= 0.99
    assert full.models["ionocast"].dstec_rms_tecu <= 1.03 * plain.models["ionocast"].dstec_rms_tecu


@pytest.mark.parametrize(
    ("folder", "title", "share"),
    [("storm-2015-076", "BOR1 ²", 0.4), ("storm-2003-303", "GARL ²", 0.5)],
)
def test_the_same_defaults_serve_storms(data, folder, title, share):
    models = outcome_of(job_for(data / folder, title)).score.gps.models
    assert models["ionocast"].dstec_rms_tecu <= share * models["none"].dstec_rms_tecu
