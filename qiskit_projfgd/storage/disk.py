"""Writing a file so that a failure leaves the old one whole, and reading NumPy archives safely."""

import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from ..execution.memory import require_memory

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath) -> Path:
    """The real path of a file that can be created or replaced."""
    real = Path(path).resolve()
    if not real.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {real.parent} first.")
    if real.exists() and not real.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if not os.access(real.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: choose a folder that is writable.")
    # Replacing a file needs no right to write to it, and root has every right.
    if real.exists() and not (os.access(real, os.W_OK) and real.stat().st_mode & 0o222):
        raise PermissionError(f"Cannot write {path}: it is write-protected. Give another name.")
    return real


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a temporary file, which takes the place of ``path`` if the block succeeds."""
    real = check_writable(path)
    temporary = real.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if real.exists():
            shutil.copymode(real, temporary)
        temporary.replace(real)
    finally:
        temporary.unlink(missing_ok=True)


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
    """Every array of a NumPy archive. Nothing is unpickled."""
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
