"""Probabilities too small to simulate directly. The names listed here are the whole public API."""

from importlib.metadata import version as _version

from sklearn.exceptions import ConvergenceWarning

from rarefit import plot
from rarefit._answers import Quantity, TailCurve
from rarefit._comparison import Comparison, compare
from rarefit._compile.vectorized import vectorized
from rarefit._core import instruction_set
from rarefit._errors import AssumptionWarning, CheckpointError, ModelError, PerformanceWarning
from rarefit.estimators.auto import estimate
from rarefit.estimators.heavy_tails.conditional_mc import ConditionalMC
from rarefit.estimators.heavy_tails.gibbs import GibbsZeroVariance
from rarefit.estimators.large_deviations.estimator import RegenerativeLD
from rarefit.estimators.light_tails.estimator import ConditionedIS
from rarefit.estimators.mean_time import mean_hitting_time
from rarefit.estimators.monte_carlo.estimator import MonteCarlo
from rarefit.estimators.splitting.cycle import CycleSplitting
from rarefit.estimators.splitting.multilevel import MultilevelSplitting
from rarefit.estimators.subset.estimator import SubsetSimulation
from rarefit.events import Exceedance, Hitting, StationaryTail, SumTail, Survival
from rarefit.models.chains import AR1, MarkovChain
from rarefit.models.finite import FiniteChain
from rarefit.models.franzke import Franzke
from rarefit.models.joint import Joint
from rarefit.models.jumps import JumpProcess
from rarefit.models.queues import cramer_lundberg_ruin, mg1_waiting_time
from rarefit.models.sde import SDE
from rarefit.results import ChainMean, Estimate, FailureMode, Mean, WeightedPaths
from rarefit.samplers.classifier import ReScaLEClassifier
from rarefit.samplers.exact import ExactDiffusion
from rarefit.samplers.quasi_stationary import QuasiStationary
from rarefit.samplers.rescale import ReScaLE
from rarefit.samplers.targets.density import Density
from rarefit.samplers.targets.logistic import Logistic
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
    "Exceedance",
    "FailureMode",
    "FiniteChain",
    "Franzke",
    "GibbsZeroVariance",
    "Hitting",
    "Joint",
    "JumpProcess",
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
    "SubsetSimulation",
    "SumTail",
    "Survival",
    "TailCurve",
    "WeightedPaths",
    "compare",
    "cramer_lundberg_ruin",
    "estimate",
    "instruction_set",
    "mean_hitting_time",
    "mg1_waiting_time",
    "plot",
    "tune",
    "vectorized",
]
