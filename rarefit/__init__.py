"""Probabilities too small to simulate directly. The names listed here are the whole public API."""

from importlib.metadata import version as _version

from sklearn.exceptions import ConvergenceWarning

from rarefit import plot
from rarefit._answers import Quantity, TailCurve
from rarefit._comparison import Comparison, compare
from rarefit._core import instruction_set
from rarefit._errors import AssumptionWarning, CheckpointError, ModelError, PerformanceWarning
from rarefit.estimators._choice import estimate
from rarefit.estimators._conditional_mc import ConditionalMC
from rarefit.estimators._conditioned import ConditionedIS
from rarefit.estimators._cycle import CycleSplitting
from rarefit.estimators._gibbs import GibbsZeroVariance
from rarefit.estimators._monte_carlo import MonteCarlo
from rarefit.estimators._multilevel import MultilevelSplitting
from rarefit.estimators._regenerative_ld import RegenerativeLD
from rarefit.events import Hitting, StationaryTail, SumTail, Survival
from rarefit.models._chains import AR1, MarkovChain
from rarefit.models._density import Density
from rarefit.models._finite import FiniteChain
from rarefit.models._franzke import Franzke
from rarefit.models._logistic import Logistic
from rarefit.models._queues import cramer_lundberg_ruin, mg1_waiting_time
from rarefit.models._sde import SDE
from rarefit.models._vectorized import vectorized
from rarefit.results import ChainMean, Estimate, Mean, WeightedPaths
from rarefit.samplers._classifier import ReScaLEClassifier
from rarefit.samplers._exact import ExactDiffusion
from rarefit.samplers._quasi_stationary import QuasiStationary
from rarefit.samplers._rescale import ReScaLE
from rarefit.tuning import NoSplit, tune

__version__ = _version("rarefit")

__all__ = [
    "AR1",
    "SDE",
    "AssumptionWarning",
    "ChainMean",
    "CheckpointError",
    "Comparison",
    "ConditionalMC",
    "ConditionedIS",
    "ConvergenceWarning",
    "CycleSplitting",
    "Density",
    "Estimate",
    "ExactDiffusion",
    "FiniteChain",
    "Franzke",
    "GibbsZeroVariance",
    "Hitting",
    "Logistic",
    "MarkovChain",
    "Mean",
    "ModelError",
    "MonteCarlo",
    "MultilevelSplitting",
    "NoSplit",
    "PerformanceWarning",
    "Quantity",
    "QuasiStationary",
    "ReScaLE",
    "ReScaLEClassifier",
    "RegenerativeLD",
    "StationaryTail",
    "SumTail",
    "Survival",
    "TailCurve",
    "WeightedPaths",
    "compare",
    "cramer_lundberg_ruin",
    "estimate",
    "instruction_set",
    "mg1_waiting_time",
    "plot",
    "tune",
    "vectorized",
]
