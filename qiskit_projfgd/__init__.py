"""Fast state and process tomography for Qiskit Experiments."""

from importlib.metadata import version as _version

from .api import (
    compare,
    direct_fidelity,
    fit_counts,
    fit_expectations,
    fit_noise,
    fit_process,
    fit_sweep,
    pauli_expectations,
    plot_fit,
    sample_bases,
)
from .checks import TomographyWarning
from .experiments.fitter import projfgd
from .experiments.fitter import register as _register
from .experiments.mitigated import MitigatedProcessTomography, MitigatedStateTomography
from .experiments.noise import NoiseTomography
from .experiments.process import ProcessTomography
from .experiments.state import StateTomography
from .experiments.sweep import StateTomographySweep
from .files.entries import Expectations
from .files.reader import read_measurements
from .fitting.process import ProcessResult
from .fitting.result import FitResult
from .fitting.sweep import SweepResult
from .measurements.given import Bases, Counts
from .measurements.histograms import Histogram
from .measurements.readout import Readout
from .models.chain.state import ChainState
from .models.low_rank.state import LowRankState
from .models.network.state import NetworkState
from .models.options import (
    Callback,
    Loss,
    ModelName,
    Observable,
    Rank,
    SolverOptions,
    State,
    Target,
)
from .noise.cancellation import CancelCoherentErrors
from .noise.comparison import Agreement
from .noise.result import NoiseFit
from .old_names import register_old_names as _register_old_names
from .optimize.descent import StopReason
from .stats.goodness import GoodnessOfFit

__version__ = _version("qiskit-projfgd")

__all__ = [
    "Agreement",
    "Bases",
    "Callback",
    "CancelCoherentErrors",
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
    "NoiseFit",
    "NoiseTomography",
    "Observable",
    "ProcessResult",
    "ProcessTomography",
    "Rank",
    "Readout",
    "SolverOptions",
    "State",
    "StateTomography",
    "StateTomographySweep",
    "StopReason",
    "SweepResult",
    "Target",
    "TomographyWarning",
    "compare",
    "direct_fidelity",
    "fit_counts",
    "fit_expectations",
    "fit_noise",
    "fit_process",
    "fit_sweep",
    "pauli_expectations",
    "plot_fit",
    "projfgd",
    "read_measurements",
    "sample_bases",
]

_register()
_register_old_names()
