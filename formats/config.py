"""The TOML file that describes a broadcast, checked for its keys and their types."""

import difflib
import json
import math
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from formats.errors import IonocastError
from formats.files.text import decode_text

MOST_STATIONS = 2000
MOST_BYTES = 4_000_000

_TEXT, _TEXTS, _NUMBER, _WHOLE, _SWITCH, _XYZ = (
    "a text in quotes", "a text in quotes, or a list of them", "a number", "a whole number", "true or false",
    "three numbers like [3924687.7, 301132.8, 5001910.8]",
)  # fmt: skip
_PLACE = "a latitude, a longitude and a height like [52.1, 4.8, 50]"
_NTRIP = {"user": _TEXT, "password_env": _TEXT, "ca_file": _TEXT, "ntrip_version": _WHOLE}
_KEYS = {
    "": {
        "state": _TEXT, "files": _TEXTS, "wait_s": _NUMBER, "status": _TEXT,
        "record": _TEXT, "record_by": _TEXT, "record_limit_mb": _NUMBER,
    },
    "stream": {
        "model": _TEXT, "rate_bit_s": _NUMBER, "max_frame_bytes": _WHOLE, "reach_km": _NUMBER,
        "degree": _WHOLE, "time_order": _WHOLE, "ridge": _NUMBER, "satellite_terms": _SWITCH,
        "group_delay_repair": _SWITCH, "sender": _WHOLE, "key_file": _TEXT, "ranges": _SWITCH,
        "carrier": _SWITCH, "anchor": _TEXT, "burst_s": _WHOLE,
    },
    "link": {
        "to": _TEXTS, "name": _TEXT, "baud": _WHOLE, "bit_s": _NUMBER, "bits_per_byte": _NUMBER,
        "overhead_s": _NUMBER, "spreading_factor": _WHOLE, "packet_bytes": _WHOLE, "duty_percent": _NUMBER,
        "dtr": _SWITCH, "dwell_s": _NUMBER, "keep_alive_s": _NUMBER,
    },
    "ntrip": _NTRIP,
    "caster": _NTRIP,
    "station": {
        "name": _TEXT, "source": _TEXT, "baud": _WHOLE, "dtr": _SWITCH, "position_ecef_m": _XYZ, **_NTRIP,
        "antenna_height_m": _NUMBER, "monitor": _SWITCH, "gga_at": _PLACE, "antenna": _TEXT,
    },
}  # fmt: skip

Values = dict[str, Any]


@dataclass(frozen=True)
class Config:
    """Only the keys that the file gives. Each station has the ``[ntrip]`` values that it does not replace."""

    top: Values = field(default_factory=dict)
    stream: Values = field(default_factory=dict)
    link: Values = field(default_factory=dict)
    stations: list[Values] = field(default_factory=list)
    caster: Values = field(default_factory=dict)


def as_key(name: str, value: object) -> str:
    """How messages write an argument that the TOML file sets."""
    return name if value is None else f"{name} = {json.dumps(value)}"


def parse_config(content: bytes, path: Path) -> Config:
    """No message quotes a value, which could be a misplaced password."""
    if len(content) > MOST_BYTES:
        raise IonocastError(f"{path} is larger than {MOST_BYTES:,} bytes; name the broadcast's TOML file")
    text = re.sub(r"\r\n?", "\n", decode_text(content, str(path)))
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise IonocastError(f"{path} is not valid TOML: {error}; {_advice(text, str(error))}") from None
    stations = document.pop("station", [])
    if not isinstance(stations, list):
        raise IonocastError(f"{path}: start each station with [[station]], in double brackets")
    tables = {
        name: _checked(document.pop(name, {}), name, f"{path}, [{name}]")
        for name in ("stream", "link", "ntrip", "caster")
    }
    top = _checked(document, "", str(path))
    if not 1 <= len(stations) <= MOST_STATIONS:
        raise IonocastError(
            f"{path} has {len(stations)} stations; give 1 to {MOST_STATIONS}, each as a [[station]] table"
        )
    for number, values in enumerate(stations, 1):
        stations[number - 1] = tables["ntrip"] | _checked(values, "station", f"{path}, station {number}")
        if "source" not in values:
            raise IonocastError(
                f'{path}, station {number}: add a line like source = "ntrip://HOST/MOUNTPOINT"'
            )
    return Config(top, tables["stream"], tables["link"], stations, tables["caster"])


def _advice(text: str, error: str) -> str:
    at = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(at[1]) - 1] if at else ""
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return "use straight quotes"
    if re.search("[\u00a0\u200b\u202f\u3000\ufeff]", line):
        return "that line holds an unusual space; type it again"
    if "\\" in line:
        return "put a Windows path in 'single quotes'"
    if re.search(r"= *[-+]?\d+,\d", line):
        return "write numbers with a decimal point and no commas"
    return 'write each line like key = "text" or key = 12.5, and each key once'


def _checked(values: object, table: str, where: str) -> Values:
    if not isinstance(values, dict):
        raise IonocastError(f"{where} must be one table of keys and values")
    checked = {}
    for key, value in values.items():
        if key not in _KEYS[table]:
            raise IonocastError(f"{where}: there is no key {key!r}; {_way_out(key, table)}")
        kind = _KEYS[table][key]
        if kind == _TEXTS and isinstance(value, str):
            value = [value]
        if kind == _WHOLE and isinstance(value, float) and value.is_integer():
            value = int(value)
        if not _fits(value, kind):
            raise IonocastError(f"{where}: {key} must be {kind}")
        if kind in (_TEXT, _TEXTS):
            texts = [text.strip() for text in ([value] if kind == _TEXT else value)]
            if any(len(part.encode()) > 255 for text in texts for part in re.split(r"[/\\]", text)):
                raise IonocastError(f"{where}: {key} is too long; a name holds at most 255 bytes")
            value = texts[0] if kind == _TEXT else texts
        checked[key] = value
    return checked


def _way_out(key: str, table: str) -> str:
    if key in ("password", "key"):
        return f"secrets stay out of this file: use {'key_file' if key == 'key' else 'password_env'}"
    if homes := [name for name, keys in _KEYS.items() if key in keys]:
        return f"it belongs under [{homes[0]}]" if homes[0] else "it belongs above the first table"
    known = [*_KEYS[table], *(name for name in _KEYS if name and not table)]
    longer = [name for name in known if name.startswith(f"{key.lower()}_")]  # the unit was left out
    close = longer or difflib.get_close_matches(key.lower(), known, 1, 0.5)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"


def _fits(value: object, kind: str) -> bool:
    if kind == _TEXTS:
        return isinstance(value, list) and all(_fits(item, _TEXT) for item in value)
    if kind in (_XYZ, _PLACE):
        return isinstance(value, list) and len(value) == 3 and all(_fits(item, _NUMBER) for item in value)
    if kind == _TEXT:
        return isinstance(value, str) and bool(value.strip()) and "\0" not in value
    if kind == _SWITCH or isinstance(value, bool):
        return kind == _SWITCH and isinstance(value, bool)
    if isinstance(value, int):
        return abs(value) < 2**63
    return kind == _NUMBER and isinstance(value, float) and math.isfinite(value)
