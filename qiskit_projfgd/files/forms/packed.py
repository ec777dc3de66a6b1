"""The BitArrays that Qiskit's RuntimeEncoder writes. They are decoded as bytes alone."""

import base64
import io
import zlib
from math import prod
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from ...execution.memory import require_memory
from ...measurements.histograms import SparseHistogram, shot_bits
from ...measurements.labels import bitstrings, pack_words, unpack_words
from ...storage.archives import DAMAGE

MAX_UNPACKED_BYTES = 1 << 28
# Tallying takes about this much memory for each byte of shots.
_WORKING_BYTES = 48


def is_bit_array(node: Any) -> bool:
    return isinstance(node, dict) and node.get("__type__") == "BitArray"


class Unpacker:
    """Keeps all the arrays of one file, together, within the limit."""

    def __init__(self) -> None:
        self._left = MAX_UNPACKED_BYTES

    def bit_array(self, node: dict[str, Any]) -> BitArray:
        try:
            value = node["__value__"]
            text, bits = value["array"]["__value__"], value["num_bits"]
            stream = zlib.decompressobj()
            data = stream.decompress(base64.b64decode(text), self._left + 1)
            self._left -= len(data)
            shots = None if self._left < 0 else BitArray(_bytes_in(data), int(bits))
        except (*DAMAGE, KeyError, TypeError, OverflowError) as error:
            raise ValueError(f"an encoded BitArray is damaged ({error}). Save it again.") from None
        if shots is None:
            raise ValueError(
                f"its BitArrays unpack to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB. "
                "Split the data over several files."
            )
        require_memory(_WORKING_BYTES * len(data), "Unpacking the shots", "Split the file.")
        return shots


def _bytes_in(data: bytes) -> np.ndarray:
    """NumPy's own reader would set aside whatever the header claims."""
    file, npy = io.BytesIO(data), np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, fortran, dtype = read(file)
    if dtype != np.uint8 or not 0 < prod(shape) == len(data) - file.tell():
        raise ValueError(f"its header says {dtype} of shape {shape}")
    return np.frombuffer(data, np.uint8, offset=file.tell()).reshape(
        shape, order="F" if fortran else "C"
    )


def tallies(shots: BitArray, place: str) -> tuple[list[str], np.ndarray]:
    if shots.size != 1:
        raise ValueError(f"{place} holds {shots.size} circuits in one BitArray. Save each alone.")
    words = pack_words(shot_bits(shots))
    outcomes, counts = SparseHistogram(words, np.ones(len(words))).merged()
    return bitstrings(unpack_words(outcomes, shots.num_bits)), counts
