"""What a user sees of a running fit: the progress bar, the callback, and the latest state."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from tqdm import tqdm

from .settings import Settings
from .states import State

_PROGRESS_DELAY = 3.0


class Monitor:
    """Watches all the descents of one fit.

    Attributes:
        stopped: Whether the user's callback has ended the fit.
        latest: Builds the latest state, from which an interrupted fit can go on.
    """

    def __init__(self, settings: Settings, bar: tqdm) -> None:
        self._callback, self._bar, self._steps = settings.callback, bar, 0
        self.stopped = False
        self.latest: Callable[[], State] | None = None

    def begin(self, stage: str) -> None:
        self._bar.set_description_str(f"projfgd, {stage}", refresh=False)

    def observe(self, loss: float, state: Callable[[], State] | None) -> bool:
        """Note a step, and say whether to stop. A side check has no state, and is not shown."""
        self._bar.update()
        if state is None:
            return False
        self.latest = state
        self._steps += 1
        if self._callback is not None:
            answer = self._callback(self._steps, state(), loss)
            self.stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return self.stopped


@contextmanager
def monitoring(settings: Settings) -> Iterator[Monitor]:
    """A monitor that leaves ``last_state`` on any interrupt or lost cluster."""
    with tqdm(
        unit=" steps",
        disable=not (_is_watched() if settings.progress is None else settings.progress),
        delay=0 if settings.progress else _PROGRESS_DELAY,
        mininterval=0.5,
        leave=False,
    ) as bar:
        monitor = Monitor(settings, bar)
        try:
            yield monitor
        except (KeyboardInterrupt, ConnectionError) as error:
            if monitor.latest is not None:
                vars(error)["last_state"] = monitor.latest()
                error.add_note("To go on, pass this exception's last_state as init=.")
            raise


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or getattr(sys.stderr, "isatty", bool)()
