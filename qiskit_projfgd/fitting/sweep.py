"""Fitting the points of a sweep side by side, and what that returns."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar, overload

import numpy as np
import pandas as pd
from qiskit.quantum_info import Pauli
from uncertainties import UFloat, ufloat

from ..checks import printable
from ..execution.shards import single_threaded_blas, thread_count
from ..models.monitor import progress_bar
from ..models.options import FitOptions
from .estimates import Qubits, Wanted
from .pipeline import Run, ScoredFit, fit_state
from .result import FitResult, result_of, share_calibration

T = TypeVar("T")
COLUMNS = ("point", "quantity", "value", "error")


class Point(NamedTuple):
    """One point of a sweep.

    Attributes:
        read: Gives its data.
        parameters: The value of each of the circuit's parameters, by name.
    """

    label: Hashable
    read: Callable[[], Run]
    parameters: Mapping[str, float] = {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SweepResult(Sequence[FitResult]):
    """The `FitResult` of each point, in order. A point that failed has `None` in its place.

    Attributes:
        points: The label of each point: its key in a dict, or else its position.
        parameters: For each point, the values of the circuit's parameters by name.
        failures: For the label of each point that could not be fitted, the reason.
    """

    points: tuple[Hashable, ...]
    parameters: tuple[Mapping[str, float], ...]
    failures: Mapping[Hashable, str] = field(default_factory=dict)
    _results: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int | str) -> FitResult: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[FitResult]: ...
    def __getitem__(self, index: Any) -> Any:
        """By label or by position. A number that could be either of two points is refused."""
        if isinstance(index, slice):
            return self._results[index]
        labelled = self.points.index(index) if index in self.points else None
        placed = isinstance(index, int | np.integer) and -len(self) <= index < len(self)
        if placed and labelled not in (None, index % len(self)):
            raise ValueError(
                f"{index} is the label of the point at position {labelled}, and the position of "
                f"the point {self.points[index]!r}. By label, use dict(zip(sweep.points, sweep))"
                f"[{index}]. By position, use list(sweep)[{index}]."
            )
        if labelled is None and not isinstance(index, int | np.integer):
            raise KeyError(index)
        return self._results[index if labelled is None else labelled]

    def __iter__(self) -> Iterator[FitResult]:
        return iter(self._results)

    def __reversed__(self) -> Iterator[FitResult]:
        return reversed(self._results)

    def index(self, value: object, *bounds: int) -> int:
        """The position of a point's result."""
        return self._results.index(value, *bounds)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The failures, and each distinct warning with the points that have it."""
        labels: dict[str, list[str]] = {}
        for label, result in zip(self.points, self._results, strict=True):
            failed = [f"It could not be fitted. {printable(self.failures.get(label))}"]
            for message in failed if result is None else result.warnings:
                labels.setdefault(message, []).append(repr(label))
        return tuple(
            f"Point {', '.join(concerned)}: {message}" for message, concerned in labels.items()
        )

    def estimate(self, quantity: Wanted, *, qubits: Qubits | None = None) -> list[Any]:
        """`FitResult.estimate` of each point, and NaN for one that failed.

        Points that share a readout calibration are correlated through it.
        """
        return [
            ufloat(np.nan, np.nan) if result is None else result.estimate(quantity, qubits=qubits)
            for result in self._results
        ]

    def table(self, quantities: Any = ("fidelity",)) -> pd.DataFrame:
        """A row for each point and quantity, with `point`, `quantity`, `value` and `error`.

        Each of the circuit's parameters has a column too. A point that failed has NaN.

        Args:
            quantities: A list of what `FitResult.estimate` takes, or a dict of names to such. To
                take some qubits first, give a pair such as `("renyi_entropy", [0, 1, 2])`.

        Raises:
            ValueError: As `FitResult.estimate` does.
        """
        named, rows = _named(quantities), []
        points = zip(self.points, self.parameters, self._results, strict=True)
        for label, parameters, result in points:
            values = {
                f"{name}_" if name in COLUMNS else name: value for name, value in parameters.items()
            }
            for name, (quantity, qubits) in named.items():
                estimate = np.nan if result is None else result.estimate(quantity, qubits=qubits)
                for entry, value, error in _numbers(name, estimate):
                    rows.append(
                        dict(zip(COLUMNS, (label, entry, value, error), strict=True)) | values
                    )
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return (
            f"SweepResult of {len(self)} points, of which {len(self.failures)} failed, with "
            f"{len(self.warnings)} warning(s). See its table()."
        )


def fit_points(
    points: Sequence[Point], given: FitOptions, qubits: Sequence[int] | None = None
) -> SweepResult:
    """Fit every point. One that fails loses no other.

    Raises:
        Exception: The first point's error, if every point fails.
    """
    runs = [_attempt(point.read) for point in points]
    with progress_bar(given, total=len(points), unit=" points") as bar:
        fits = []
        for fit in _side_by_side(runs, given, qubits):
            fits.append(fit)
            bar.update()
    errors = [fit for fit in fits if isinstance(fit, Exception)]
    if len(errors) == len(fits):
        raise errors[0]
    results: list[FitResult | None] = []
    calibrations: dict[Hashable, dict[Any, UFloat]] = {}
    for run, fit in zip(runs, fits, strict=True):
        if isinstance(run, Exception) or isinstance(fit, Exception):
            results.append(None)
            continue
        result = result_of(fit, run.acceptance)
        results.append(result)
        if run.calibrated_by is not None:
            read = run.plan.read_qubits
            labels = read if qubits is None else [read[qubit] for qubit in qubits]
            share_calibration(result, calibrations.setdefault(run.calibrated_by, {}), labels)
    return SweepResult(
        points=tuple(point.label for point in points),
        parameters=tuple(point.parameters for point in points),
        failures={
            point.label: str(fit)
            for point, fit in zip(points, fits, strict=True)
            if isinstance(fit, Exception)
        },
        _results=tuple(results),
    )


def _side_by_side(
    runs: list[Run | Exception], given: FitOptions, qubits: Sequence[int] | None
) -> Iterator[ScoredFit | Exception]:
    """Each point has one thread, or one task of the cluster."""
    options = next((run.options for run in runs if isinstance(run, Run)), given).combine(given)
    threads = thread_count(options.threads)
    alone = FitOptions(
        progress=False, threads=1, given=frozenset({"progress", "threads", "client"})
    )
    if options.client is None and len(runs) < threads:
        yield from (_fit(given, qubits, run) for run in runs)
        return
    fit = partial(_fit, given.combine(alone), qubits)
    if options.client is not None:
        tasks = [options.client.submit(fit, run, pure=False) for run in runs]
        yield from (_attempt(task.result) for task in tasks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        with single_threaded_blas:
            yield from pool.map(fit, runs)
    finally:
        pool.shutdown(cancel_futures=True)


def _fit(
    given: FitOptions, qubits: Sequence[int] | None, run: Run | Exception
) -> ScoredFit | Exception:
    return run if isinstance(run, Exception) else _attempt(partial(fit_state, run, given, qubits))


def _attempt(step: Callable[[], T]) -> T | Exception:
    try:
        return step()
    except Exception as error:
        return error


def _named(quantities: Any) -> dict[str, tuple[Any, Any]]:
    """Each quantity with its qubits, by the name that the table gives it."""
    if not isinstance(quantities, Mapping | list | tuple) or _has_qubits(quantities):
        quantities = [quantities]
    named: dict[str, tuple[Any, Any]] = {}
    listed = quantities.items() if isinstance(quantities, Mapping) else enumerate(quantities)
    for key, entry in listed:
        quantity, qubits = entry if _has_qubits(entry) else (entry, None)
        name: Any = key
        if not isinstance(quantities, Mapping):
            name = _name_of(quantity) if qubits is None else f"{_name_of(quantity)} of {qubits}"
            if name in named:
                name = f"{name} {key}"
        named[name] = quantity, qubits
    if not named:
        raise ValueError("quantities is empty. Give at least one, such as 'fidelity'.")
    return named


def _name_of(quantity: object) -> str:
    if isinstance(quantity, str):
        return quantity
    if isinstance(quantity, Pauli):
        return quantity.to_label()
    return getattr(quantity, "__name__", "observable")


def _has_qubits(entry: object) -> bool:
    """Whether this is a pair of a quantity and its qubits."""
    if not isinstance(entry, tuple) or len(entry) != 2:
        return False
    if not isinstance(entry[1], list | tuple | range):
        return False
    return all(isinstance(qubit, int | np.integer | list | tuple | range) for qubit in entry[1])


def _numbers(name: str, estimate: Any) -> Iterator[tuple[str, float, float]]:
    """An array gives a row for each of its entries."""
    for index, number in np.ndenumerate(np.array(estimate, object)):
        entry = f"{name}{list(index)}" if index else name
        yield entry, getattr(number, "n", np.nan), getattr(number, "s", np.nan)
