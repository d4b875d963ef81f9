"""The arithmetic, from one term at a time to random streams."""

import numpy as np

from firmware_sim.engine import Status
from formats.message.frames import STEPS_TECU, BasisKind, Block, Correction, Shell, Spatial, term_count
from formats.vectors import command
from tests.messages import AREA, T0, random_rays, random_session, rays_at, regional, satellites
from tests.vectors.script import case

# Alphas and betas of the example in the unit tests of libswiftnav.
KLOBUCHAR = np.array([3.82e-8, 1.49e-8, -1.79e-7, 0, 1.43e5, 0, -3.28e5, 1.13e5])


def _answered(s, rays):
    assert set(s.sample(rays)) == {Status.OK}, s.remark


@case()
def mapping(s):
    """A constant 10 TECU gives the mapping factor, by shell height, user height and elevation."""
    for height_km in (100, 350, 2000, 5110):
        s.init()
        s.send(T0, regional(shells=(Shell(height_km, (90.0,), (Block(0, (160,)),)),)))
        _answered(s, rays_at(T0, height_m=[[0], [45000]], elevation_deg=[5.5, 15, 45, 89, 90]))


def _each_term(s, basis, extent_deg, degree):
    terms = term_count(basis, degree)
    for term in range(1, terms):
        s.say(f"Term {term} alone is 20 TECU, on a constant of 50.")
        s.init()
        counts = tuple(50 if at == 0 else 20 * (at == term) for at in range(terms))
        s.send(
            T0,
            regional(basis=basis, step_tecu=1.0, shells=(Shell(350, extent_deg, (Block(degree, counts),)),)),
        )
        _answered(
            s, rays_at(T0, lat_deg=[53, 50], lon_deg=[7, 4], azimuth_deg=[60, 205], elevation_deg=[12, 25])
        )


@case()
def polynomial_terms(s):
    """The order and sign of a polynomial's terms."""
    _each_term(s, BasisKind.POLYNOMIAL, (20.0,), 4)


@case("harmonics")
def cap_terms(s):
    """The order and sign of a cap's terms."""
    _each_term(s, BasisKind.CAP, (20.0,), 3)


@case("harmonics")
def trapezium_terms(s):
    """The order and sign of a trapezium's terms."""
    _each_term(s, BasisKind.TRAPEZIUM, (35.0, 70.0, -25.0, 60.0), 3)


@case()
def time_terms(s):
    """A cubic in time, at each step."""
    for step_tecu in STEPS_TECU:
        s.init()
        blocks = tuple(Block(0, (count,)) for count in (200, 80, -48, 32))
        s.send(T0, regional(step_tecu=step_tecu, shells=(Shell(350, (25.0,), blocks),)))
        s.expect(T0 + np.array([0, 600, 1200]), np.array([200, 232, 264]) * step_tecu)


@case()
def satellite_terms(s):
    """Satellite n has only term n, of 5 TECU."""
    for spatial, degree in (
        (Spatial.NONE, 5),
        (Spatial.GRADIENTS, 0),
        (Spatial.GRADIENT_RATES, 1),
        (Spatial.CURVATURE, 2),
    ):
        terms = degree + 1 + spatial.terms
        rows = tuple(
            Correction(n + 1, 0.5, tuple(80 * (at == n) for at in range(terms))) for n in range(terms)
        )
        s.init()
        s.send(T0, regional())
        s.send(T0, satellites({}, time_degree=degree, spatial=spatial, corrections=rows))
        _answered(s, rays_at(T0 + 450, np.arange(1, terms + 1), 54, 2.5))


@case()
def sigma(s):
    """Sigma grows with age, with distance beyond the core, and toward the horizon."""
    s.send(T0, regional())
    s.send(T0, satellites({5: 2}))
    for sat in (0, 5):
        _answered(s, rays_at(T0 + np.array([30, 300, 560]), sat))
        _answered(s, rays_at(T0 + 30, sat, AREA.lat_deg + np.array([0.8, 1.5, 3.5])))
        _answered(s, rays_at(T0 + 30, sat, elevation_deg=[6, 30]))


def _sessions(s, basis, seeds, rays_each):
    sats, statuses = (1, 70, 511), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        area, stamped = random_session(rng, basis, sats=sats, frames=6)
        s.init()
        next_stamps_s = [stamp_s for stamp_s, _ in stamped[1:]] + [stamped[-1][0] + 400]
        for (stamp_s, body), next_s in zip(stamped, next_stamps_s, strict=True):
            s.hear(s.frame(stamp_s, body), stamp_s, ...)
            statuses += s.sample(random_rays(rng, rays_each, area, stamp_s, next_s, (0, *sats)))
    assert statuses.count(Status.OK) > len(statuses) / 4


@case()
def polynomial_streams(s):
    """Random models and corrections of every shape, anywhere on Earth, handing over to each other."""
    _sessions(s, BasisKind.POLYNOMIAL, range(10), 8)


@case("harmonics")
def cap_streams(s):
    """Random caps, with corrections."""
    _sessions(s, BasisKind.CAP, range(10, 14), 6)


@case("harmonics")
def trapezium_streams(s):
    """Random trapezia, with corrections."""
    _sessions(s, BasisKind.TRAPEZIUM, range(20, 24), 6)


@case("arcs", "default-table")
def arc_streams(s):
    """Random arcs that overlap."""
    _sessions(s, None, range(30, 34), 8)


@case("klobuchar")
def klobuchar(s):
    """The fall-back gives 23.784 m in a published example."""
    rays = rays_at(2000 * 604800 + 593100, lat_deg=40, lon_deg=260, azimuth_deg=210, elevation_deg=20)
    (reply,) = s.klobuchar(KLOBUCHAR, rays)
    assert abs(reply[3] / 2**16 - 23.784) < 0.001
    s.say("By day and by night, from pole to pole.")
    rng = np.random.default_rng(40)
    lat_deg, lon_deg, azimuth_deg, elevation_deg = rng.uniform(
        [-90, -180, 0, 0], [90, 180, 360, 90], (60, 4)
    ).T
    s.klobuchar(
        KLOBUCHAR, rays_at(T0 + rng.uniform(0, 86400, 60), 5, lat_deg, lon_deg, 0, azimuth_deg, elevation_deg)
    )
    s.say("Below the horizon it is refused.")
    assert s.klobuchar(KLOBUCHAR, rays_at(T0, elevation_deg=-1))[0][0] == Status.BELOW_MASK


@case("carrier")
def carriers(s):
    """100 TECU on L1, L2, L5, E6, B1I, a GLONASS channel, and at the limits."""
    for carrier_khz in (1575420, 1227600, 1176450, 1278750, 1561098, 1598063, 650000, 100000000):
        reply = s.ask(command("carrier", carrier_khz, 100 << 16, 3 << 16))
        assert reply[0] == Status.OK and abs(reply[3] / 2**16 - 40.3e18 / (1000 * carrier_khz) ** 2) < 2e-4
    for carrier_khz in (0, 649999, 100000001):
        assert s.ask(command("carrier", carrier_khz, 100 << 16, 3 << 16))[::3] == (Status.BAD_INPUT, 0)
