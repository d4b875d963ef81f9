"""Corrections for equipment and software that cannot be changed."""

from ionocast.exports.correcting import correct
from ionocast.exports.exporting import export

__all__ = ["correct", "export"]
