"""Carrier corrections along rays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.engine import CarrierAnswers, Status
from firmware_sim.engines import open_engine
from formats.arrays import Bools, Floats, Ints
from ionocast.receiving.rays import STATUS_NAMES, rays_of, replay_progress
from ionocast.receiving.streams import StreamLike, read_stream


@dataclass(frozen=True, eq=False)
class CarrierCorrections:
    """A reference station's carrier phase, in the shape of the rays. A refused ray has NaN and -1.

    Subtract ``phase_cycles`` and ``troposphere_m`` from the phase of the open signal, and add the stream's
    delay at the user less that at the anchor. Between a system's satellites, whole cycles then remain.
    """

    status_code: NDArray[np.uint8]
    phase_cycles: Floats
    troposphere_m: Floats
    sigma_m: Floats
    """Of the phase at the anchor, at this age."""
    gradient_mm_per_km: Floats
    """The sigma of the vertical L1 delay that the stream leaves, by distance from the anchor."""
    anchor_lat_deg: Floats
    anchor_lon_deg: Floats
    epoch_s: Ints
    """When the phase was measured."""
    ephemeris: Ints
    """The correction is for the ephemeris whose ``name & ephemeris_mask`` is this."""
    ephemeris_mask: Ints
    arc: Ints
    """When it differs from the satellite's last, the whole cycles have started anew."""

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """``ok``, or the reason for a refusal, such as ``expired`` or ``do_not_use``."""
        return np.asarray(STATUS_NAMES[self.status_code])

    @property
    def ok(self) -> Bools:
        return np.asarray(self.status_code == Status.OK)


def shaped_carrier(answers: CarrierAnswers, shape: tuple[int, ...]) -> CarrierCorrections:
    columns = {name: column.reshape(shape) for name, column in answers._asdict().items()}
    return CarrierCorrections(status_code=columns.pop("status"), **columns)


def carrier_correction(
    stream: StreamLike,
    time_s: ArrayLike,
    sat: ArrayLike,
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    height_m: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    *,
    engine: str = "c",
    key: bytes | None = None,
    sender: int | None = None,
) -> CarrierCorrections:
    """A reference station's carrier phase for the satellites of rays. The arguments are those of ``delay``.

    Give one user's rays in a call: the receiver follows the anchor that is nearest to its latest ray.
    """
    rays, shape = rays_of(time_s, sat, (lat_deg, lon_deg, height_m, azimuth_deg, elevation_deg))
    content = read_stream(stream)
    receiver = open_engine(engine, key=key, sender=sender)
    with replay_progress(receiver, engine, rays) as advance:
        return shaped_carrier(receiver.replay_carrier(content, rays, advance), shape)
