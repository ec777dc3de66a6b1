"""Fast state and process tomography for Qiskit Experiments."""

from importlib.metadata import version as _version

from .checks import TomographyWarning
from .experiments.fitter import projfgd
from .experiments.fitter import register as _register
from .experiments.mitigated import MitigatedProcessTomography, MitigatedStateTomography
from .experiments.process import ProcessTomography
from .experiments.state import StateTomography
from .files.measurements import Expectations
from .files.reader import read_measurements
from .inference.fit import fit_counts, fit_expectations, pauli_expectations
from .inference.result import FitResult
from .measurements.given import Bases, Counts
from .measurements.histograms import Histogram
from .measurements.readout import Readout
from .models.chain.state import ChainState
from .models.low_rank.state import LowRankState
from .models.options import Callback, Loss, ModelName, Rank, SolverOptions
from .models.protocol import Observable, State, Target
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
    "fit_counts",
    "fit_expectations",
    "pauli_expectations",
    "plot_fit",
    "projfgd",
    "read_measurements",
    "sample_bases",
]

_register()
