"""RINEX 2, 3 and 4 observation files."""

from formats.rinex.observations.reading import ObservationText, read_observations, read_start
from formats.rinex.observations.table import Observations

__all__ = ["ObservationText", "Observations", "read_observations", "read_start"]
