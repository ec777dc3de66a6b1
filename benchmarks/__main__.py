"""Run the benchmarks: ``python -m benchmarks [--quick] [SUITE ...]``."""

import argparse
import warnings
from pathlib import Path

from qiskit_projfgd import TomographyWarning

from . import (
    accuracy,
    calibration,
    chain,
    cluster,
    comparison,
    corners,
    direct,
    hard_cases,
    jobs,
    network,
    noise,
    process,
    published,
    speed,
    states,
    studies,
)
from .harness import Run, unit

SUITES = {
    "states": states.run,
    "accuracy": accuracy.run,
    "calibration": calibration.run,
    "hard-cases": hard_cases.run,
    "direct": direct.run,
    "chain": chain.run,
    "network": network.run,
    "noise": noise.run,
    "speed": speed.run,
    "studies": studies.run,
    "corners": corners.run,
    "jobs": jobs.run,
    "published": published.run,
    "paper": comparison.run,
    "process": process.run,
    "cluster": cluster.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="smaller cases, in minutes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()!r}: choose from {', '.join(SUITES)}")
    warnings.simplefilter("ignore", TomographyWarning)
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.suites or SUITES:
        (report := arguments.output / f"{name}.md").write_text("")
        run = Run(arguments.quick, arguments.seed, report)
        run.table("The unit", ["Seconds"], [[unit()]])
        SUITES[name](run)


if __name__ == "__main__":
    main()
