"""The key that signs frames."""

import os
from pathlib import Path

from formats.errors import IonocastError

KEY_VARIABLE = "IONOCAST_KEY"
LEAST_KEY_BYTES, MOST_KEY_BYTES = 16, 64


def read_key(path: str | os.PathLike[str] | None = None) -> bytes | None:
    """The key in hex from a file, or else from IONOCAST_KEY; None with neither. No message quotes it."""
    if path is not None:
        origin = str(path)
        try:
            with Path(path).open("rb") as file:
                content = file.read(4096)
        except OSError as error:
            raise IonocastError(f"cannot read the key file {path}: {error.strerror}") from error
        utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))  # what PowerShell's > writes
        text = content.decode("utf-16" if utf16 else "utf-8-sig", "replace")
    elif KEY_VARIABLE in os.environ:  # an empty one is refused: it must not switch authentication off
        origin, text = KEY_VARIABLE, os.environ[KEY_VARIABLE]
    else:
        return None
    try:
        key = bytes.fromhex(text)
    except ValueError:
        key = b""
    if not LEAST_KEY_BYTES <= len(key) <= MOST_KEY_BYTES:
        raise IonocastError(
            f"{origin} holds no key of {LEAST_KEY_BYTES} to {MOST_KEY_BYTES} bytes in hex; "
            "make one with: openssl rand -hex 32"
        )
    return key
