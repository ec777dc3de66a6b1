"""Writing a file so that a failure leaves the old one whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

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
