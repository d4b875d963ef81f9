"""RINEX 2, 3 and 4 observation files."""

from formats.rinex.observations.chunks import observation_chunks
from formats.rinex.observations.reading import ObservationText, read_observations, read_start

__all__ = ["ObservationText", "observation_chunks", "read_observations", "read_start"]
