"""Addresses and serial ports: what inputs and outputs share."""

import errno
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import serial

from formats.errors import IonocastError
from ionocast.links import locks
from ionocast.links.retrying import cause_of
from ionocast.links.tls import check_authority

POLL_S = 0.25
"""No thread blocks for much longer than this without looking whether it should stop."""
CONNECT_TIMEOUT_S = 10.0
WRITE_TIMEOUT_S = 5.0
PASSWORD_VARIABLE, CASTER_PASSWORD_VARIABLE = "IONOCAST_NTRIP_PASSWORD", "IONOCAST_CASTER_PASSWORD"
"""For reading and for publishing: these are seldom the same caster."""
_DEFAULT_PORTS = {"ntrip": 2101, "ntrips": 443, "tcp": None, "udp": None, "listen": None}
_PORT_ADVICE: dict[int | None, str] = {
    errno.ENOENT: "it is not plugged in, or has another name (pyserial-ports lists them)",
    errno.EACCES: "permission denied (join the group that owns the port, often dialout)",
}


@dataclass(frozen=True)
class Endpoint:
    """One place to read or write. ``text`` never holds a password, so it is safe to log."""

    text: str
    kind: str
    """serial, file, stdio, tcp, listen, udp, ntrip or ntrips."""
    path: str = ""
    host: str = ""
    port: int = 0
    baud: int = 9600
    dtr: bool = False
    user: str = ""
    password: str = field(default="", repr=False)
    ntrip_version: int = 2
    ca_file: Path | None = None
    gga_at: tuple[float, ...] | None = None
    """The latitude, longitude and height to tell a mountpoint."""
    rtcm_number: int | None = None
    """The RTCM 3 message in which each frame is written."""


def parse_endpoint(
    text: str, *, reading: bool, folder: Path = Path(), login: Mapping[str, Any] | None = None
) -> Endpoint:
    """A bare path is a serial port, unless it is read and is an ordinary file.

    ``login`` has the keys of a TOML file's ``[ntrip]`` table. A caster's password comes from the environment.
    """
    variable = PASSWORD_VARIABLE if reading else CASTER_PASSWORD_VARIABLE
    if text == "-":
        return Endpoint("standard input" if reading else "standard output", "stdio")
    scheme, separator, rest = text.partition("://")
    user, at, place = (rest if separator else text).rpartition("@")
    if at and ":" in user and not text.startswith(("file:", "/")):
        raise IonocastError(
            f"an address must not hold a password; put it in the environment variable {variable}"
        )
    if text.startswith("file:"):
        path = folder / (rest if separator else text.removeprefix("file:"))
        return Endpoint(str(path), "file", str(path))
    if not separator:
        return _parse_path(text, reading, folder)
    scheme = scheme.lower()
    if scheme not in _DEFAULT_PORTS:
        try:
            serial.serial_for_url(text, do_not_open=True)
        except (ValueError, OSError):
            raise IonocastError(
                f"{text} is no known kind of address; use a serial port, tcp://, udp://, "
                f"{'' if reading else 'listen://, '}ntrip://, ntrips://, file:, - or a pyserial URL"
            ) from None
        return Endpoint(text, "serial", text)
    caster = scheme.startswith("ntrip")
    if scheme == "listen" and reading:
        raise IonocastError(f"{text}: listen:// cannot be read; use tcp://")
    try:
        parts = urlsplit(f"//{place}")
        host, port, mount = parts.hostname, parts.port or _DEFAULT_PORTS[scheme], parts.path.strip("/")
        (host or "").encode("idna")
    except ValueError:
        host, port, mount = None, None, ""
    if not host or not port or caster != bool(mount) or len(place.split()) != 1:
        form = "HOST[:PORT]/MOUNTPOINT" if caster else "HOST:PORT"
        raise IonocastError(f"{scheme}://{place} is not a whole address; write {scheme}://{form}")
    endpoint = Endpoint(f"{scheme}://{place}", scheme, unquote(mount), host, port, user=unquote(user))
    return _with_login(endpoint, login or {}, folder, reading=reading) if caster else endpoint


def _with_login(endpoint: Endpoint, login: Mapping[str, Any], folder: Path, *, reading: bool) -> Endpoint:
    """To publish, version 1 takes a password alone, and version 2 a user as well."""
    user = endpoint.user or login.get("user", "")
    variable = login.get("password_env", PASSWORD_VARIABLE if reading else CASTER_PASSWORD_VARIABLE)
    version = login.get("ntrip_version", 2 if reading or user else 1)
    if version not in (1, 2):
        raise IonocastError("ntrip_version must be 1 or 2")
    if not user and ("password_env" in login if reading else version == 2):
        raise IonocastError(f"{'password_env' if reading else 'ntrip_version = 2'} needs a user as well")
    needs_password = bool(user) or not reading
    if needs_password and variable not in os.environ:
        # What does not look like a variable's name may be the password itself.
        named = variable if variable.isupper() and "_" in variable else "that password_env names"
        raise IonocastError(
            f"set the environment variable {named} to the password of {user or endpoint.text}"
        )
    password = os.environ[variable] if needs_password else ""
    if not reading and version == 1 and len(f"{password} {endpoint.path}".split()) != 2:
        raise IonocastError(
            "NTRIP 1 needs a password and a mountpoint without spaces; give a user, for NTRIP 2"
        )
    ca_file = folder / login["ca_file"] if "ca_file" in login else None
    if ca_file and endpoint.kind == "ntrips":
        check_authority(ca_file)
    return replace(endpoint, user=user, password=password, ntrip_version=version, ca_file=ca_file)


def _parse_path(text: str, reading: bool, folder: Path) -> Endpoint:
    if text.upper().removeprefix("\\\\.\\").rstrip("0123456789") == "COM":
        return Endpoint(text, "serial", text)
    path = folder / text
    if not text or path.is_dir():
        raise IonocastError(f"{text!r} is neither a file nor a serial port")
    if path.is_file() and reading:
        return Endpoint(str(path), "file", str(path))
    may_appear = text.startswith("/dev/") if reading else Path(text).is_absolute()
    if path.is_file() or not (path.exists() or may_appear):
        raise IonocastError(
            f"{path} does not exist; name a file, a serial port like /dev/ttyUSB0, or an address"
            if reading
            else f"{text} is not a serial port; to append to a file, write file:{text}"
        )
    return Endpoint(str(path), "serial", str(path))


def open_port(endpoint: Endpoint) -> serial.Serial:
    """Exclusively, and leaving DTR alone unless asked: on many boards it is wired to reset.

    DTR is never lowered while RTS is up, which holds an ESP32 in reset and silences a Pico. Windows cannot
    leave the lines alone, so there both are raised, as Linux does itself.
    """
    port = serial.serial_for_url(
        endpoint.path, endpoint.baud, timeout=POLL_S, exclusive=True, do_not_open=True
    )
    remote = endpoint.path.lower().startswith("rfc2217:")
    if not remote:  # which has a timeout of its own and refuses this
        port.write_timeout = WRITE_TIMEOUT_S
    native = os.name == "posix" and isinstance(port, serial.Serial)
    if native or remote:
        port.dsrdtr = not endpoint.dtr  # here this only makes pyserial leave the line as it is
    if remote and not endpoint.dtr:
        vars(port)["_update_rts_state"] = lambda: None  # the server's DTR may be down; pyserial has no switch
    if native and (holder := locks.holder(endpoint.path)):  # opening would already change its speed
        raise OSError(f"another program has the port ({holder})")
    try:
        port.open()
        if native:
            locks.lock(port.fileno(), endpoint.path)
        if sys.platform != "win32" and native and not endpoint.dtr:
            import termios

            # Opening raises DTR, whatever a program does. If closing does not lower it, it never moves again.
            settings = termios.tcgetattr(port.fileno())
            settings[2] &= ~termios.HUPCL
            termios.tcsetattr(port.fileno(), termios.TCSANOW, settings)
    except Exception as error:  # pyserial lets ValueError, termios.error and more through
        port.close()
        code = getattr(error, "errno", None)
        if code in (errno.EAGAIN, errno.EBUSY):
            raise OSError("another program has the port") from error
        path = Path(endpoint.path)
        if native and not (path.is_symlink() or path.is_relative_to("/dev")):
            raise OSError(f"there is no serial port here; for a file or a pipe, write file:{path}") from error
        raise OSError(_PORT_ADVICE.get(code) or cause_of(error)) from error
    return port
