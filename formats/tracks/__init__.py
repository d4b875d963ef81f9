"""Positions against time, as receivers and other programs write them."""

from formats.tracks.fixes import Fixes, Heights
from formats.tracks.reading import read_fixes

__all__ = ["Fixes", "Heights", "read_fixes"]
