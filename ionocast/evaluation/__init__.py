"""What a correction gains, measured at a station that the generator never saw."""

from ionocast.evaluation.results import Evaluation, Figures, ModelScore, StationScore
from ionocast.evaluation.runs import evaluate

__all__ = ["Evaluation", "Figures", "ModelScore", "StationScore", "evaluate"]
