"""The file of a saved state: a NumPy archive of ``format``, ``version`` and the state's arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, TypeVar

import numpy as np

from .disk import FilePath, read_arrays, replacing

T = TypeVar("T")

# The class that opens each format, for the message when a file is given to the wrong one.
_OWNERS: dict[str, str] = {}


@dataclass(frozen=True)
class StateFormat:
    """A kind of file. ``owner`` names the class whose `save` writes it."""

    name: str
    version: int
    owner: str

    def __post_init__(self) -> None:
        _OWNERS[self.name] = self.owner

    def write(self, path: FilePath, **arrays: Any) -> None:
        """Replace the file, whole or not at all. The arrays may name an earlier ``version``."""
        with replacing(path) as file:
            np.savez(file, format=self.name, **{"version": self.version, **arrays})

    def read(
        self, path: FilePath, build: Callable[..., T], *names: str, since: Mapping[str, int] = {}
    ) -> T:
        """What ``build`` makes of the named arrays.

        ``since`` names further arrays, each with the version that brought it. ``build`` gets them
        only from a file of at least that version.

        Raises:
            ValueError: If the file is damaged, of another kind, or from a newer release.
        """
        arrays = read_arrays(path)
        found = str(arrays.get("format"))
        if found != self.name:
            hint = f" Open it with {_OWNERS[found]}.load." if found in _OWNERS else ""
            raise ValueError(f"{path} is not a state or a fit written by {self.owner}.save.{hint}")
        version = np.asarray(arrays.get("version")).tolist()
        check_version(version, self.version, str(path))
        names += tuple(name for name, first in since.items() if version >= first)
        for name in (name for name in names if name not in arrays):
            raise ValueError(f"{path} is damaged: it holds no {name}.")
        try:
            return build(*(arrays[name] for name in names))
        except (
            AttributeError,
            IndexError,
            KeyError,
            OverflowError,
            TypeError,
            ValueError,
        ) as error:
            raise ValueError(f"{path} is damaged: {error}") from error


def check_version(version: object, newest: int, subject: str) -> None:
    """Refuse a version that is invalid, or newer than this release reads."""
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{subject} has no valid format version, got {version!r}.")
    if version > newest:
        raise ValueError(
            f"{subject} has format version {version}, from a newer qiskit-projfgd. This release "
            f"reads up to version {newest}: upgrade qiskit-projfgd to open it."
        )


def stored_format(path: FilePath) -> str:
    """The name of the format in an archive."""
    return str(read_arrays(path).get("format"))


def split_tensors(entries: np.ndarray, shapes: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """Tensors of these shapes, from their entries laid end to end."""
    try:
        parts = np.split(entries, np.cumsum([prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError("its tensors do not match their shapes.") from error
