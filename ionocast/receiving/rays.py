"""Rays as users give them, and statuses as users see them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.engine import Engine, Rays, Status, make_rays
from firmware_sim.host.receiver import HostEngine
from formats.arrays import Floats, Ints
from formats.errors import IonocastError
from formats.gnss.satellites import SYSTEMS, satellite_number, satellite_of
from formats.gnss.time import GPS_EPOCH
from formats.tables.cells import parse_time
from ionocast.progress import progress

STATUS_NAMES = np.array([status.name.lower() for status in Status])
_SYSTEM_OF_LETTER = np.array([SYSTEMS.find(chr(code)) for code in range(128)])


def _satellites(sat: ArrayLike) -> Ints:
    given = np.asarray(sat)
    if given.dtype.kind not in "USO":
        if given.dtype.kind == "f" and not (np.isfinite(given) & (given == np.rint(given))).all():
            raise ValueError("sat must hold names like G05, or whole numbers")
        return given.astype(np.int64, copy=False)
    names = given.astype(str).reshape(-1)
    numbers = _plain_satellites(names)
    others, which = np.unique(names[numbers == 0], return_inverse=True)
    numbers[numbers == 0] = np.array(list(map(satellite_number, others.tolist())), np.int64)[which]
    return numbers.reshape(given.shape)


def _plain_satellites(names: NDArray[np.str_]) -> Ints:
    """The numbers of names spelt like G05, and 0 for the rest. Sorting text costs as much as the rays."""
    letter, tens, ones, more = names.astype("U4").view(np.int32).reshape(-1, 4).T
    system, prn = _SYSTEM_OF_LETTER.take(letter, mode="clip"), 10 * (tens - ord("0")) + ones - ord("0")
    plain = (system >= 0) & (ones >= ord("0")) & (ones <= ord("9")) & (prn > 0) & (prn < 64) & (more == 0)
    return np.where(plain, satellite_of(system, prn), 0)


_ZONE = re.compile(r"(?m):\d\d(\.\d*)? ?([A-Za-z]+|[+-][\d:]+)$")


def _seconds(time: ArrayLike) -> Floats:
    given = np.asarray(time)
    if given.dtype.kind in "UO" and _ZONE.search("\n".join(texts := list(map(str, given.ravel().tolist())))):
        return np.array(list(map(parse_time, texts))).reshape(given.shape)
    if given.dtype.kind in "MUO":
        return np.asarray(
            (given.astype("datetime64[us]") - np.datetime64(GPS_EPOCH)) / np.timedelta64(1, "s")
        )
    return given.astype(float, copy=False)


@contextmanager
def checking_rays() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise IonocastError(f"cannot use these rays: {error}") from error


def rays_of(
    time_s: ArrayLike, sat: ArrayLike, look: tuple[ArrayLike, ...], beside: ArrayLike = 0
) -> tuple[Rays, tuple[int, ...]]:
    """Flat rays, and the shape to which they broadcast together with ``beside``."""
    with checking_rays():
        *columns, _ = np.broadcast_arrays(_seconds(time_s), _satellites(sat), *map(np.asarray, look), beside)
        return make_rays(*columns), columns[0].shape


@contextmanager
def replay_progress(engine: Engine, name: str, rays: Rays) -> Iterator[Callable[[float], None] | None]:
    if isinstance(engine, HostEngine):  # which is done before a bar could be read
        yield None
    else:
        with progress(f"Running the {name} engine", len(rays.sat)) as advance:
            yield advance
