"""Checks what uv resolves for the newest Python, on which the tests do not run.

uv takes a beta of one package if that lets another be newer, and such a pair may not work together.
"""

import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

NEWEST_PYTHON = "3.14"


def main() -> int:
    project = Path(__file__).parents[1] / "pyproject.toml"
    command = [sys.executable, "-m", "uv", "pip", "compile", str(project), "--quiet"]
    options = ["--python-version", NEWEST_PYTHON, "--no-annotate", "--no-header"]
    pins = subprocess.run(command + options, check=True, stdout=subprocess.PIPE, text=True).stdout
    versions = {
        pin.name: Version(next(iter(pin.specifier)).version)
        for pin in map(Requirement, pins.splitlines())
    }
    betas = [f"{name} {version}" for name, version in versions.items() if version.is_prerelease]
    print(f"Python {NEWEST_PYTHON} gets numba {versions['numba']} and numpy {versions['numpy']}.")
    if betas:
        print(f"uv resolves {', '.join(betas)}. Raise the floors in pyproject.toml.")
    return 1 if betas else 0


if __name__ == "__main__":
    sys.exit(main())
