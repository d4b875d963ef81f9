"""A broadcast's TOML file, turned into addresses, settings and a link that are known to fit together."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from formats.config import Config, Values, as_key
from formats.errors import IonocastError, notes, spelled
from formats.gnss.stations import log_name
from formats.message import read_key
from formats.message.wrapping import MESSAGE_NUMBER
from formats.rtcm.observations import on_the_ground
from generator.encoder.bursts import burst_bytes, schedule
from generator.settings import Settings
from ionocast.broadcasting.schedule import WAIT_S
from ionocast.broadcasting.stations import StationPlan
from ionocast.links.endpoints import Endpoint, parse_endpoint
from ionocast.links.pacing import Link, capacity_bit_s, named_link, starts_s
from ionocast.links.rates import fitting_rate_bit_s

_HIGHEST_ANTENNA_M = 100
_KINDS_IN_BURST = 4  # beside its schedule; each may end in a frame that is not full

LinkChoice = Link | str | Mapping[str, Any] | None


@dataclass(frozen=True, kw_only=True)
class NetworkPlan:
    stations: list[StationPlan]
    settings: Settings
    files: Sequence[Path] = ()
    state: Path | None = None
    wait_s: float = WAIT_S

    @property
    def recorded(self) -> bool:
        return self.stations[0].endpoint.kind == "file"

    @property
    def solved(self) -> list[str]:
        """The stations that the generator sees."""
        return [station.name for station in self.stations if not station.monitor]


def choose_link(in_file: Values, choice: LinkChoice) -> Link:
    """A name among the choices replaces the file's link; other values change it."""
    if isinstance(choice, Link):
        return choice.within_dwell()
    given: Values = {"name": choice} if isinstance(choice, str) else dict(choice or {})
    values = given if "name" in given else in_file | given
    values = {key: value for key, value in values.items() if key not in ("to", "dtr", "keep_alive_s")}
    link = named_link(values.pop("name", "serial-9600"))
    if link.name == "serial-9600" and values:
        link = replace(link, name="custom")
        values.setdefault("bit_s", values.get("baud", link.baud))
    if values.get("spreading_factor", link.spreading_factor) and values.keys() & {
        "bits_per_byte",
        "overhead_s",
    }:
        raise IonocastError(
            "a LoRa link's air time follows from spreading_factor; leave out the other values"
        )
    if link.spreading_factor and "bit_s" in values:
        raise IonocastError(f"the bit rate of the link {link.name} is fixed; choose another spreading factor")
    return replace(link, **values).within_dwell()


def choose_outputs(
    addresses: Sequence[str], folder: Path, link: Link, dtr: bool, login: Values
) -> list[Endpoint]:
    outputs = []
    for address, number in map(_wrapping, dict.fromkeys(addresses)):
        endpoint = parse_endpoint(address, reading=False, folder=folder, login=login)
        if number and endpoint.kind == "serial":
            raise IonocastError(f"{endpoint.text}: #rtcm3 is for casters, and would overfill a radio's link")
        outputs.append(replace(endpoint, baud=link.baud, dtr=dtr, rtcm_number=number))
    return outputs


def _wrapping(address: str) -> tuple[str, int | None]:
    """The address, and the message number that an ending like ``#rtcm3`` or ``#rtcm3:4002`` asks for."""
    if not (ending := re.search(r"#rtcm([^#/\\]*)$", address, re.IGNORECASE)):
        return address, None
    form = re.fullmatch(r"3(?::([0-9]{1,4}))?", ending[1])
    number = int(form[1] or MESSAGE_NUMBER) if form else 0
    if not (1 <= number <= 100 or 4001 <= number <= 4095):
        raise IonocastError(
            "end the address with #rtcm3, or with #rtcm3:NUMBER for an experimental (1 to 100) "
            "or a proprietary (4001 to 4095) message"
        )
    return address[: ending.start()], number


def plan_network(
    config: Config, path: Path, link: Link, *, key: bytes | None, state: str | os.PathLike[str] | None
) -> NetworkPlan:
    """Paths in the file count from its folder. ``key`` and ``state`` replace the file's."""
    folder = path.parent
    stations = []
    for number, values in enumerate(config.stations, 1):
        try:
            stations.append(_station(values, folder))
        except IonocastError as error:
            raise IonocastError(f"{path}, station {number}: {error}") from None
    name, count = Counter(station.name for station in stations).most_common(1)[0]
    if count > 1:
        raise IonocastError(f"{path}: {count} stations are called {name}; give each a name of its own")
    if len({station.endpoint.kind == "file" for station in stations}) > 1:
        raise IonocastError(
            f"{path} mixes recorded and live stations; use one kind, and list navigation files under files"
        )
    if all(station.monitor for station in stations):
        raise IonocastError(f"{path} has only monitors; leave out monitor for at least one station")
    wait_s = config.top.get("wait_s", WAIT_S)
    if not 0 <= wait_s <= 25:
        raise IonocastError(f"{path}: wait_s {wait_s:g} is out of range; give 0 to 25")
    solved = [station.name for station in stations if not station.monitor]
    if config.stream.get("anchor", solved[0]) not in solved:
        raise IonocastError(
            f"{path}, [stream]: the anchor {config.stream['anchor']} is no station; "
            f"give one of {', '.join(solved)}"
        )
    in_file = folder / config.top["state"] if "state" in config.top else None
    return NetworkPlan(
        stations=stations,
        settings=_settings(config.stream, path, link, key),
        files=[folder / name for name in config.top.get("files", ())],
        state=Path(state) if state else in_file,
        wait_s=wait_s,
    )


def _settings(stream: Values, path: Path, link: Link, key: bytes | None) -> Settings:
    values = dict(stream)
    key_file = values.pop("key_file", None)
    values["key"] = key or read_key(key_file and path.parent / key_file)
    values.setdefault("max_frame_bytes", min(Settings.max_frame_bytes, link.packet_bytes))
    try:
        with spelled(as_key):
            settings = Settings(**values)
            most_bit_s = fitting_rate_bit_s(link, settings)
            if "rate_bit_s" not in values and most_bit_s < settings.rate_bit_s:
                notes.info(f"sending {most_bit_s:g} bit/s, which is what the link {link.name} can carry")
                settings = replace(settings, rate_bit_s=most_bit_s)
            elif most_bit_s < settings.rate_bit_s <= capacity_bit_s(link, settings.frame_bytes):
                notes.info(
                    f"sending {most_bit_s:g} bit/s, since carrier frames take more of the link's air time"
                )
                settings = replace(settings, rate_bit_s=most_bit_s)
            if settings.burst_s:
                _check_bursts(settings, settings.burst_s, link)
    except IonocastError as error:
        raise IonocastError(f"{path}, [stream]: {error}") from None
    return settings


def _check_bursts(settings: Settings, period_s: int, link: Link) -> None:
    """A radio that sleeps misses what comes after the burst's stated length."""
    count = math.ceil(burst_bytes(settings) / settings.frame_bytes) + _KINDS_IN_BURST
    size_bytes = math.ceil(burst_bytes(settings) / count)
    *_, last_s = starts_s(link, [0] * count, [size_bytes] * count)
    length_s = schedule(period_s).length_s
    if last_s is None or WAIT_S + last_s + link.busy_s(size_bytes) > length_s:
        raise IonocastError(
            f"the link {link.name} cannot send a burst's {burst_bytes(settings):.0f} bytes in {length_s} s; "
            "give a longer burst_s or a lower rate_bit_s, or choose a faster link"
        )


def _station(values: Values, folder: Path) -> StationPlan:
    endpoint = parse_endpoint(values["source"], reading=True, folder=folder, login=values)
    endpoint = replace(
        endpoint, baud=Link(baud=values.get("baud", 115_200)).baud, dtr=values.get("dtr", False)
    )
    if "gga_at" in values:
        lat_deg, lon_deg, height_m = values["gga_at"]
        if not endpoint.kind.startswith("ntrip"):
            raise IonocastError("gga_at is for an NTRIP mountpoint; leave it out")
        if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and abs(height_m) <= 10_000):
            raise IonocastError(
                "gga_at takes the latitude and longitude in degrees, and the height in metres"
            )
        endpoint = replace(endpoint, gga_at=(lat_deg, lon_deg, height_m))
    position_m = np.array(values["position_ecef_m"], float) if "position_ecef_m" in values else None
    if position_m is not None and not on_the_ground(position_m):
        raise IonocastError("position_ecef_m is not on the Earth's surface; give X, Y and Z in metres")
    height_m = values.get("antenna_height_m", 0.0)
    if "antenna_height_m" in values and position_m is None:
        raise IonocastError(
            "antenna_height_m needs position_ecef_m; the position in a stream is the antenna's own"
        )
    if not 0 <= height_m <= _HIGHEST_ANTENNA_M:
        raise IonocastError(f"antenna_height_m {height_m:g} is out of range; give 0 to {_HIGHEST_ANTENNA_M}")
    names = {"file": log_name(endpoint.path), "ntrip": endpoint.path, "ntrips": endpoint.path}
    name = values.get("name", names.get(endpoint.kind, endpoint.text))
    return StationPlan(
        name, endpoint, position_m, height_m, values.get("monitor", False), values.get("antenna", "")
    )
