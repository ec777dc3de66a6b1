"""Fast state and process tomography for Qiskit Experiments."""

from importlib.metadata import version as _version

from .checks import TomographyWarning
from .experiments import refitting as _refitting  # noqa: F401  (it teaches fit_counts to read ExperimentData)
from .experiments.fitter import projfgd
from .experiments.fitter import register as _register
from .experiments.mitigated import MitigatedProcessTomography, MitigatedStateTomography
from .experiments.process import ProcessTomography
from .experiments.state import StateTomography
from .files.measurements import Expectations
from .files.reader import read_measurements
from .inference.fit import direct_fidelity, fit_counts, fit_expectations, pauli_expectations
from .inference.options import SolverOptions
from .inference.result import FitResult
from .measurements.given import Bases, Counts
from .measurements.histograms import Histogram
from .measurements.readout import Readout
from .models.chain.state import ChainState
from .models.low_rank.state import LowRankState
from .models.network.state import NetworkState
from .models.registry import ModelName
from .models.settings import Callback, Loss, Rank
from .models.states import Observable, State, Target
from .optimize.descent import StopReason
from .planning.bases import sample_bases
from .plots.summary import plot_fit
from .stats.goodness import GoodnessOfFit

__version__ = _version("qiskit-projfgd")

__all__ = [
    "Bases",
    "Callback",
    "ChainState",
    "Counts",
    "Expectations",
    "FitResult",
    "GoodnessOfFit",
    "Histogram",
    "Loss",
    "LowRankState",
    "MitigatedProcessTomography",
    "MitigatedStateTomography",
    "ModelName",
    "NetworkState",
    "Observable",
    "ProcessTomography",
    "Rank",
    "Readout",
    "SolverOptions",
    "State",
    "StateTomography",
    "StopReason",
    "Target",
    "TomographyWarning",
    "direct_fidelity",
    "fit_counts",
    "fit_expectations",
    "pauli_expectations",
    "plot_fit",
    "projfgd",
    "read_measurements",
    "sample_bases",
]

_register()
