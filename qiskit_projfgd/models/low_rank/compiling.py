"""Compiles the kernels of a dense fit while its jobs run."""

import threading

from ...kernels.twins import PLAIN_UP_TO, counts_are_single

# Each precision has kernels of its own. The key says whether it is the single one.
_threads: dict[bool, threading.Thread] = {}


def compile_in_background(dimension: int) -> None:
    """Start a thread on the kernels for a factor with this many rows."""
    single = counts_are_single(dimension)
    if dimension > PLAIN_UP_TO and single not in _threads:
        thread = threading.Thread(target=_use_kernels, args=[single], name="projfgd-compiler")
        thread.start()
        _threads[single] = thread


def await_background() -> None:
    """Let the threads finish. A fit would take its kernels out of turn."""
    for thread in list(_threads.values()):
        thread.join()


def _use_kernels(single: bool) -> None:
    from ...kernels.warming import kernel_calls

    for call in kernel_calls(single):
        call()
