"""Carrier frames for the receiver's tests: plain ones to vary, and random ones over the whole format."""

from dataclasses import replace

import numpy as np

from formats.message.frames import ANCHOR_STEP_DEG, Burst, Carrier, CarrierBlock, CarrierRow
from tests.messages import T0, ranges

FIRST_DEG, NORTH_DEG, EAST_DEG = (52.0, 5.0), (52.5, 5.0), (52.0, 6.0)


def site(place_deg):
    lat_counts, lon_counts = (round(deg / ANCHOR_STEP_DEG) for deg in place_deg)
    return {"lat_counts": lat_counts, "lon_counts": lon_counts}


def block(phases_cycles, at=FIRST_DEG, *, rate_cycles=0, unbroken_s=450, grade=2, ephemeris=83, **changes):
    """The first anchor's, unless it is at another place. It is valid for 90 s, or a further one's for 300."""
    further = changes.pop("further", at != FIRST_DEG)
    rows = tuple(
        CarrierRow(sat, ephemeris, unbroken_s, grade, round(32 * cycles), round(32 * rate_cycles))
        for sat, cycles in phases_cycles.items()
    )
    return replace(
        CarrierBlock(further, 0, 0, 0, 300 if further else 90, 6, 450, False, rows), **site(at), **changes
    )


def carrier(*arguments, **options):
    """A frame's body with one block."""
    return Carrier((block(*arguments, **options),))


def _random_block(rng, sats, further, place_deg):
    valid_s, long_names = 30 * int(rng.choice([1, 3, 3, 8, 15])), bool(not further and rng.random() < 0.3)
    names = 1 if further else 1024 if long_names else 16

    def lock_time_s(full_s, share_full):
        return full_s if rng.random() < share_full else 30 * int(rng.integers(full_s // 30))

    rows = tuple(
        CarrierRow(
            sat,
            int(rng.integers(names)),
            lock_time_s(valid_s, 0.85),
            int(rng.integers(8)),
            int(rng.integers(128)),
            int(rng.choice([rng.integers(-9, 10), rng.integers(-127, 128)])),
        )
        for sat in sats
        if rng.random() < 0.85
    )
    lag_s, gradient_code = int(rng.choice([0, 0, 0, 1, 30])), int(rng.integers(16))
    fields = lag_s, valid_s, gradient_code, lock_time_s(450, 0.9), long_names, rows
    return CarrierBlock(further, *site(place_deg).values(), *fields)


def random_carrier_session(rng, sats=(1, 5, 133, 511), frames=12):
    """Anchors' places, and stamped bodies that are sound but senseless, among them marks and schedules."""
    centre_deg = rng.choice([0, 52, -89, rng.uniform(-89, 89)]), rng.choice([179.8, rng.uniform(-180, 180)])
    places_deg = np.array(centre_deg) + rng.uniform(-0.9, 0.9, (4, 2))
    places_deg[:, 1] = (places_deg[:, 1] + 180) % 359.99 - 180
    stamp_s, stamped = T0, []
    for _ in range(frames):
        stamp_s += int(rng.choice([0, 7, 30, 30, 30, 60, 400], p=[0.2, 0.1, 0.2, 0.2, 0.2, 0.07, 0.03]))
        first = _random_block(rng, sats, False, places_deg[int(rng.random() < 0.04)])
        further = _random_block(rng, sats, True, places_deg[rng.integers(1, 4)])
        period_s = int(rng.choice([1, 60, 4095]))
        bodies = (
            Carrier((first,)),
            Carrier((first, further)),
            Carrier((further,)),
            ranges({sats[0]: None}, valid_s=30),
            Burst(int(rng.integers(period_s + 1)), period_s, int(rng.integers(period_s)) + 1),
        )
        stamped.append((stamp_s, bodies[rng.choice(5, p=[0.3, 0.4, 0.15, 0.05, 0.1])]))
    return places_deg, stamped


def assert_same_carrier(fixed, exact):
    """The limits that the manual gives for fixed point: 0.0002 cycle, 1 mm of troposphere, 1 % of a sigma."""
    tolerances = {
        "phase_cycles": (0, 2e-4),
        "troposphere_m": (3e-5, 1e-3),
        "sigma_m": (0.01, 0),
        "gradient_mm_per_km": (1e-4, 0),
    }
    for name, got, expected in zip(fixed._fields, fixed, exact, strict=True):
        np.testing.assert_allclose(got, expected, *tolerances.get(name, (0, 1e-9)), err_msg=name)
