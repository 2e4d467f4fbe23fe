"""How far a trajectory is from the truth."""

from vection.evaluation.errors import Comparison, compare, scores

__all__ = ["Comparison", "compare", "scores"]
