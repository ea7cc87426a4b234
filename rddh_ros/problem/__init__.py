"""The problem file: parsing, validation, and the safe and target regions."""

from rddh_ros.problem.model import Bounds, Input, Problem, Rate, Safety, Sampling, State, Timing
from rddh_ros.problem.parse import ProblemLike, load_problem

__all__ = [
    "Bounds",
    "Input",
    "Problem",
    "ProblemLike",
    "Rate",
    "Safety",
    "Sampling",
    "State",
    "Timing",
    "load_problem",
]
