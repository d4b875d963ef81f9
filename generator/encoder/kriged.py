"""The kriging model's field: vertical TEC at the latest pierce points, kriged onto other rays."""

import numpy as np

from formats.arrays import Floats
from generator.estimator.outlook import Outlook
from generator.geometry import LookAngles, PiercePoint, pierce_points
from generator.methods.kriging import LEAST_POINTS, Kriging
from generator.network import spread_out

MOST_POINTS = 120


def kriged_tecu(outlook: Outlook, onto: PiercePoint) -> tuple[Floats, Floats] | None:
    """Slant TEC and its kriging sigma, or None from too few rays. The filter gives arcs their level."""
    places, look, seen = outlook.rays
    if seen.any(axis=1).sum() < LEAST_POINTS:
        return None
    pierced = pierce_points(places, LookAngles(*(angles[None] for angles in look)), outlook.heights_km)
    slant_tecu = outlook.slant_tecu(outlook.sats, places, pierced, np.array([outlook.measured_s]))[0, seen]
    unit, mapping = pierced[0].unit[0, seen], pierced[0].mapping[0, seen]
    some = spread_out(unit, MOST_POINTS)
    field = Kriging(unit[some], (slant_tecu / mapping)[some], weights=mapping[some] ** -2.0).predict(
        onto.unit
    )
    return np.maximum(field.vtec_tecu, 0) * onto.mapping, np.sqrt(field.variance_tecu2) * onto.mapping
