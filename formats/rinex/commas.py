"""RINEX from a program that wrote its numbers by the computer's locale."""

import re

from formats.errors import notes

_COMMA_NUMBER = re.compile(rb"[\d -],\d{3}")
_SAMPLE_BYTES = 4096


def with_decimal_points(content: bytes, name: str) -> bytes:
    """Columns stay as they are, and commas have no other use below the header."""
    return content.replace(b",", b".") if has_decimal_commas(content, name) else content


def has_decimal_commas(content: bytes, name: str) -> bool:
    """With a note if it has."""
    body = max(content.find(b"END OF HEADER", 0, 2**22), 0)
    in_body = len(_COMMA_NUMBER.findall(content, body, body + _SAMPLE_BYTES)) > 1
    if not in_body and not re.match(rb"\s*\d,\d", content):
        return False
    notes.warning(f"{name} has decimal commas, which RINEX does not allow; reading them as points")
    return True
