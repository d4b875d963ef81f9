"""Keeping a serial port to one program. Two that read it would each get some of its bytes.

pyserial's own lock stops only programs that ask for the same lock. Windows never shares a port.
"""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

_TIOCGEXCL = 0x80045440  # Linux's; Python's termios lacks it


def is_pseudo_terminal(path: str) -> bool:
    """The program that makes one often holds it too, and so a lock would outlive us if we were killed."""
    return os.path.realpath(path).startswith(("/dev/pts/", "/dev/ttys"))


def holder(path: str) -> str | None:
    """A program that has the port open, among those whose files Linux shows to this user."""
    if is_pseudo_terminal(path):
        return None
    device = Path(path).resolve()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # another user's, or it has just ended
            if process.name != str(os.getpid()) and any(_is(device, fd) for fd in (process / "fd").iterdir()):
                return f"{(process / 'comm').read_text().strip()}, process {process.name}"
    return None


def _is(device: Path, descriptor: Path) -> bool:
    try:
        return descriptor.readlink() == device
    except OSError:
        return False


def lock(descriptor: int, path: str) -> None:
    """The system then refuses the port to all but root, until it is closed. As root we heed that too."""
    if sys.platform == "win32":
        return
    import fcntl
    import termios

    locked = bytearray(4)
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.ioctl(descriptor, _TIOCGEXCL, locked)
    if any(locked):
        raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
    if not is_pseudo_terminal(path):
        with suppress(OSError):  # some drivers have no such lock
            fcntl.ioctl(descriptor, termios.TIOCEXCL)
