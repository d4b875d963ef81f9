"""Any tracks against a surveyed mark or a reference track."""

from ionocast.comparison.results import Scores, TrackScore
from ionocast.comparison.scoring import score

__all__ = ["Scores", "TrackScore", "score"]
