"""How well each estimator predicts the target, and whether anything else does."""

from hcbids.group.questions.prediction.question import Prediction

__all__ = ["Prediction"]
