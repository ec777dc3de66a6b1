"""Timing, caps and tables."""

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qiskit_projfgd import TomographyWarning

T = TypeVar("T")
GIB = 1 << 30


@dataclass(frozen=True)
class Run:
    quick: bool
    seed: int
    report: Path

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print and save a Markdown table, each row as it is measured."""
        self._write(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
        for row in rows:
            cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
            self._write(f"| {' | '.join(cells)} |")

    def _write(self, text: str) -> None:
        print(text, flush=True)
        with self.report.open("a", encoding="utf-8") as file:
            print(text, file=file)


def timed(call: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The best time of the repeats, and the last result."""
    best = np.inf
    for _ in range(repeats):
        started = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - started)
    return best, result


@cache
def unit() -> float:
    """The seconds of a 4096 × 4096 matrix product, which makes times comparable across machines."""
    matrix = np.random.default_rng(0).random((4096, 4096))
    return timed(lambda: matrix @ matrix, 3)[0]


def peak_gib() -> float:
    """The most memory that this process has held. Unlike ru_maxrss, it leaves out the parent's."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / GIB


class CapExceeded(Exception):
    pass


def isolated(function: Callable[..., T], *args: Any, seconds: float = 1800, gib: float = 14) -> T:
    """Call a function in a new process, with caps on its time and its address space."""
    # A process cannot raise the cap that it inherits, such as one from `ulimit -v`.
    _, inherited = resource.getrlimit(resource.RLIMIT_AS)
    if inherited != resource.RLIM_INFINITY:
        gib = min(gib, inherited / GIB)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_child, args=(theirs, gib, function, args))
    child.start()
    theirs.close()
    try:
        ours.recv()
        if not ours.poll(seconds):
            raise CapExceeded(f"over {seconds:g} s")
        result = ours.recv()
        child.join(10)
    except EOFError:
        raise CapExceeded(f"died under a cap of {gib:g} GiB") from None
    finally:
        child.kill()
        child.join()
    if isinstance(result, MemoryError):
        raise CapExceeded(f"over {gib:g} GiB")
    if isinstance(result, Exception):
        raise result
    return result


def _child(pipe: Connection, gib: float, function: Callable[..., Any], args: tuple) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (int(gib * GIB),) * 2)
    warnings.simplefilter("ignore", TomographyWarning)
    pipe.send("imported")
    try:
        pipe.send(function(*args))
    except Exception as error:
        pipe.send(MemoryError() if isinstance(error, MemoryError) else error)
