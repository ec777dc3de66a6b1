"""What a user sees of a running fit: the progress bar, the callback, and the latest state."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from tqdm import tqdm

from .options import Callback, FitOptions, State

_PROGRESS_DELAY = 3.0


class Monitor:
    """Watches all the descents of one fit.

    Attributes:
        stopped: Whether the user's callback has ended the fit.
        latest: Builds the latest state, from which an interrupted fit can go on.
    """

    def __init__(self, callback: Callback | None = None, bar: tqdm | None = None) -> None:
        self._callback, self._bar, self._steps = callback, bar, 0
        self.stopped = False
        self.latest: Callable[[], State] | None = None

    def begin(self, stage: str) -> None:
        """Name the next descent in the progress bar."""
        if self._bar is not None:
            self._bar.set_description_str(f"projfgd, {stage}", refresh=False)

    def observe(self, loss: float, state: Callable[[], State] | None) -> bool:
        """Note a step, and say whether to stop. A side check has no state, and is not shown."""
        if self._bar is not None:
            self._bar.update()
        if state is None:
            return False
        self.latest = state
        self._steps += 1
        if self._callback is not None:
            answer = self._callback(self._steps, state(), loss)
            self.stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return self.stopped


def progress_bar(options: FitOptions, unit: str, total: int | None = None) -> tqdm:
    """A bar that shows as the option ``progress`` says."""
    return tqdm(
        total=total,
        unit=unit,
        disable=not _shows_progress(options),
        delay=0 if options.progress else _PROGRESS_DELAY,
        mininterval=0.5,
        leave=False,
    )


@contextmanager
def monitoring(options: FitOptions) -> Iterator[Monitor]:
    """A monitor that leaves ``last_state`` on any interrupt or lost cluster."""
    shown = _shows_progress(options)
    with progress_bar(options, unit=" steps") if shown else nullcontext() as bar:
        monitor = Monitor(options.callback, bar)
        try:
            yield monitor
        except (KeyboardInterrupt, ConnectionError) as error:
            if monitor.latest is not None:
                vars(error)["last_state"] = monitor.latest()
                error.add_note("To go on, pass this exception's last_state as init=.")
            raise


def _shows_progress(options: FitOptions) -> bool:
    if options.progress is not None:
        return options.progress
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or getattr(sys.stderr, "isatty", bool)()
