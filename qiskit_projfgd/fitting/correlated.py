"""What `FitResult.estimate` does: each estimate with its own bar, correlated with the others.

To first order every quantity is an observable, and so a sum of scores of the shots. Those scores
give the correlations, whichever estimator gave the value.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from uncertainties import UFloat

from ..direct.observables import Scores, operator_scores
from ..direct.readout import calibration_loadings, overlap_slopes
from ..stats.ledger import Influence, Ledger
from .estimates import MAX_DENSE_QUBITS, Quantities, Qubits, TracedEstimate, Wanted
from .pipeline import ScoredFit


class CorrelatedEstimator:
    """Keeps every estimate of one fit.

    Attributes:
        labels: What the calibration calls each of the fit's qubits.
    """

    def __init__(self, scored: ScoredFit, kind: type[Quantities] = Quantities) -> None:
        self._scored, self._quantities = scored, kind(scored)
        self._known: dict[Hashable, UFloat] = {}
        self.ledger = Ledger()
        self.labels: Sequence[int] = range(scored.fit.state.num_qubits)

    def __getstate__(self) -> dict[str, object]:
        """Estimates are correlated only within one process, so a pickle starts afresh."""
        ledger = Ledger()
        ledger.calibration = self.ledger.calibration
        return {**vars(self), "_known": {}, "ledger": ledger}

    def __call__(self, wanted: Wanted | Sequence[Wanted], qubits: Qubits | None) -> Any:
        if isinstance(wanted, list | tuple):
            return [self(each, qubits) for each in wanted]
        with self.ledger.lock:
            traced = self._quantities(wanted, qubits)
            if isinstance(traced, TracedEstimate):
                return self._recorded(traced)
            return np.array([self._recorded(each) for each in traced.flat]).reshape(traced.shape)

    def variance_shares(self) -> dict[str, float]:
        """Where the error bar of the fidelity comes from."""
        with self.ledger.lock:
            traced = self._quantities.named("fidelity", None)
        variance = max(traced.estimate.error**2, 1e-300)
        parts = {}
        readout = self._calibration(traced, None)
        if readout:
            parts["the readout calibration"] = min(sum(x**2 for x in readout.values()), variance)
        rest = "the choice of bases and drift"
        if self._scored.fidelity is not None and self._scored.fidelity.method != "direct":
            rest = "the choice of bases, drift, and what the data leave open"
        scores = self._scores(traced)
        if scores is None:
            rest = f"the shots, {rest}"
        else:
            parts["the shots"] = min(scores.shots @ scores.shots, variance - sum(parts.values()))
        parts[rest] = variance - sum(parts.values())
        return {source: float(part / variance) for source, part in parts.items()}

    def _recorded(self, traced: TracedEstimate) -> UFloat:
        key = traced.key, traced.estimate
        if key not in self._known:
            self._known[key] = self.ledger.record(traced.estimate, partial(self._influence, traced))
        return self._known[key]

    def _influence(self, traced: TracedEstimate) -> Influence:
        scores = self._scores(traced)
        shots = None if scores is None else scores.shots
        return Influence(shots, traced.source, traced.rest, self._calibration(traced, scores))

    def _scores(self, traced: TracedEstimate) -> Scores | None:
        if traced.scores is not None:
            return traced.scores()
        counts = self._quantities.counts
        dense = traced.gradient is not None and len(traced.qubits) <= MAX_DENSE_QUBITS
        if not dense or counts is None or not counts.detector.is_pauli:
            return None
        gradient = traced.gradient() if callable(traced.gradient) else traced.gradient
        return None if gradient is None else operator_scores(counts, traced.qubits, gradient)

    def _calibration(self, traced: TracedEstimate, scores: Scores | None) -> dict[Hashable, float]:
        data = self._scored.fit.data
        if data.calibration is None:
            return {}
        if traced.is_overlap:
            slopes = traced.estimate.value * np.array(overlap_slopes(self._scored.target))
        elif scores is not None:
            slopes = scores.slopes.T
        else:
            return {}
        loadings = np.ndenumerate(calibration_loadings(data, *slopes))
        return {(self.labels[q], state): float(x) for (q, state), x in loadings if x}
