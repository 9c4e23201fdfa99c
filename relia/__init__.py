"""Structural reliability: design points (FORM) and failure probabilities."""

from relia import moved as _moved  # noqa: F401
from relia.analysis.procedure import analyse
from relia.analysis.summary import Analysis
from relia.errors import ModelError, ProblemError
from relia.joint.arrays import RandomArray
from relia.laws.bounded import Beta, Triangular, Uniform
from relia.laws.common import Exponential, Gamma, Lognormal, Normal, Rayleigh, StudentT
from relia.laws.discrete import Discrete
from relia.laws.extremes import GEV, Frechet, Gumbel, GumbelMin, Weibull
from relia.laws.moments import Moments
from relia.laws.scipy_laws import ScipyLaw
from relia.probability.automatic import FailureProbability, failure_probability
from relia.probability.estimate import Estimate
from relia.probability.importance import importance_sampling
from relia.probability.lines import line_sampling, probability_expectation
from relia.probability.monte_carlo import monte_carlo
from relia.probability.second_order import SormResult, sorm
from relia.probability.subset import subset_simulation
from relia.problem.files import load
from relia.problem.problem import InputWarning, Problem
from relia.search.design_point import form
from relia.search.explore import design_points
from relia.search.result import FormResult, Mode
from relia.sizing.solving import Solution, solve_for
from relia.sizing.sweeps import Sweep, sweep

__version__ = "0.1.0"

__all__ = [
    "GEV",
    "Analysis",
    "Beta",
    "Discrete",
    "Estimate",
    "Exponential",
    "FailureProbability",
    "FormResult",
    "Frechet",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "InputWarning",
    "Lognormal",
    "Mode",
    "ModelError",
    "Moments",
    "Normal",
    "Problem",
    "ProblemError",
    "RandomArray",
    "Rayleigh",
    "ScipyLaw",
    "Solution",
    "SormResult",
    "StudentT",
    "Sweep",
    "Triangular",
    "Uniform",
    "Weibull",
    "analyse",
    "design_points",
    "failure_probability",
    "form",
    "importance_sampling",
    "line_sampling",
    "load",
    "monte_carlo",
    "probability_expectation",
    "solve_for",
    "sorm",
    "subset_simulation",
    "sweep",
]
