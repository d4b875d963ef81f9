"""RINEX 2, 3 and 4 observation files."""

from formats.rinex.observations.table import Observations

__all__ = ["Observations"]
