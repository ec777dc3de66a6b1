"""The stored forms of a state: archives of ``format``, ``version`` and the state's arrays."""

from collections.abc import Sequence

import numpy as np

from .archives import read_arrays
from .atomic import FilePath, replacing

FORMAT = "qiskit-projfgd state"
VERSION = 1
CHAIN_FORMAT = "qiskit-projfgd chain"
CHAIN_VERSION = 1


def check_version(version: object, newest: int, subject: str) -> None:
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{subject} has no valid format version, got {version!r}.")
    if version > newest:
        raise ValueError(
            f"{subject} has format version {version}, from a newer qiskit-projfgd. This release "
            f"reads up to version {newest}: upgrade qiskit-projfgd to open it."
        )


def write_factor(path: FilePath, factor: np.ndarray) -> None:
    with replacing(path) as file:
        np.savez(file, format=FORMAT, version=VERSION, factor=factor)


def read_factor(path: FilePath) -> np.ndarray:
    arrays = read_arrays(path)
    if str(arrays.get("format")) != FORMAT:
        raise ValueError(f"{path} is not a state written by LowRankState.save.{_other(arrays)}")
    check_version(np.asarray(arrays.get("version")).tolist(), VERSION, str(path))
    if "factor" not in arrays:
        raise ValueError(f"{path} is damaged: it holds no factor.")
    return arrays["factor"]


def write_tensors(path: FilePath, tensors: Sequence[np.ndarray]) -> None:
    shapes = np.array([tensor.shape for tensor in tensors])
    entries = np.concatenate([tensor.reshape(-1) for tensor in tensors])
    with replacing(path) as file:
        np.savez(file, format=CHAIN_FORMAT, version=CHAIN_VERSION, shapes=shapes, entries=entries)


def read_tensors(path: FilePath) -> list[np.ndarray]:
    arrays = read_arrays(path)
    if str(arrays.get("format")) != CHAIN_FORMAT:
        raise ValueError(f"{path} is not a state written by ChainState.save.{_other(arrays)}")
    check_version(np.asarray(arrays.get("version")).tolist(), CHAIN_VERSION, str(path))
    try:
        shapes = arrays["shapes"]
        parts = np.split(arrays["entries"], np.cumsum(shapes.prod(axis=1))[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: its tensors do not match their shapes.") from error


def stored_format(path: FilePath) -> str:
    return str(read_arrays(path).get("format"))


def _other(arrays: dict[str, np.ndarray]) -> str:
    owner = {FORMAT: "LowRankState", CHAIN_FORMAT: "ChainState"}.get(str(arrays.get("format")))
    return f" Open it with {owner}.load." if owner else ""
