"""NumPy archives, read without pickle and within the memory."""

import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..execution.memory import require_memory
from .atomic import FilePath

DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    ValueError,
)


def read_arrays(path: FilePath) -> dict[str, np.ndarray]:
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                require_memory(size, f"Reading {path}", "Split the data over several files.")
                return {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
        except DAMAGE as error:
            raise ValueError(f"{path} is damaged, or is not a NumPy archive: {error}") from error


def read_array(path: FilePath) -> np.ndarray:
    """Mapping the file checks its size against its header before anything is set aside."""
    try:
        return np.array(np.load(path, mmap_mode="r"))
    except DAMAGE as error:
        raise ValueError(f"the NumPy array is damaged, or holds objects: {error}") from error
