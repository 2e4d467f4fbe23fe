"""How far a trajectory is from the truth."""

from vection.evaluation.assessment import Assessment, assess
from vection.evaluation.errors import Comparison, compare
from vection.evaluation.length import path_length_m

__all__ = ["Assessment", "Comparison", "assess", "compare", "path_length_m"]
