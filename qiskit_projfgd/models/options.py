"""The type of the keywords that the fit functions pass on to a model."""

from typing import Literal, TypedDict

from ..models.settings import Callback
from ..models.states import Target


class SolverOptions(TypedDict, total=False):
    """The keywords that steer the descent.

    Attributes:
        method: `"accelerated"` (the default) follows L-BFGS directions. `"paper"` is the
            published constant-step iteration, always on least squares.
        step: For `method="paper"`, the `"practical"` (the default) or the `"proved"` step size.
        init: `"spectral"` (the default), `"random"`, or a state to go on from.
        tol: Stop when ‖ρ′ − ρ‖_F ≤ tol · ‖ρ′‖_F, for one step of the paper's method or summed
            over three accelerated ones. By default a fit stops once its steps are far below
            the noise of the data.
        max_iterations: The most steps of one descent: by default 2,000, or 100,000 for the
            paper's method.
        progress: Whether to show a progress bar. By default one appears after three seconds,
            on a terminal or in a notebook.
        callback: Called as `callback(iteration, state, loss)` after each step of the fit and
            of its search for a rank. Returning `True` ends the fit.
        threads: How many threads to use, by default one per core. The result does not depend
            on it.
        bond: For the chain and the network, fixes the bond size χ: the size of the index that
            joins the tensors of two neighbours. By default the data choose it.
        kraus: Fixes the Kraus size κ: the size of the index that holds each qubit's noise. With
            1 the state is pure.
        window: Fixes how many neighbouring qubits are fitted together, from 2 to 6.
        max_bond: Caps the choice of χ, by default at 8 for the chain and 4 for the network.
        max_kraus: Caps the choice of κ, by default at 4.
        max_window: Caps the choice of the window, by default at 6 for the chain and 5 for the
            network.
    """

    method: Literal["accelerated", "paper"]
    step: Literal["practical", "proved"]
    init: Literal["spectral", "random"] | Target
    tol: float | None
    max_iterations: int | None
    progress: bool | None
    callback: Callback | None
    threads: int | None
    bond: int | None
    kraus: int | None
    window: int | None
    max_bond: int | None
    max_kraus: int | None
    max_window: int | None
