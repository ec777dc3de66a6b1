"""What the objects around some JSON say about it, and the BitArrays that RuntimeEncoder writes."""

import base64
import io
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from ...execution.memory import require_memory
from ...measurements.histograms import SparseHistogram, shot_bits
from ...measurements.labels import bitstrings, pack_words, unpack_words
from ...stats.homogeneity import POSITION
from ...storage.disk import DAMAGE
from ..entries import RawHistogram
from ..groups import as_text, tags_of
from ..selection import Selection
from ..spellings import is_label, rank, role

MAX_UNPACKED_BYTES = 1 << 28
# Tallying takes about this much memory for each byte of shots.
_WORKING_BYTES = 48


def is_bit_array(node: Any) -> bool:
    """Whether a node is a `BitArray` as IBM's encoder writes it."""
    return isinstance(node, dict) and node.get("__type__") == "BitArray"


class Unpacker:
    """Keeps all the arrays of one file, together, within the limit."""

    def __init__(self) -> None:
        self._left = MAX_UNPACKED_BYTES

    def bit_array(self, node: dict[str, Any]) -> BitArray:
        """An encoded `BitArray`."""
        try:
            value = node["__value__"]
            bits, array = int(value["num_bits"]), value["array"]
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"an encoded BitArray is damaged ({error}). Save it again.") from None
        octets = self.array(array)
        try:
            return BitArray(octets, bits)
        except (TypeError, ValueError) as error:
            raise ValueError(f"an encoded BitArray is damaged ({error}). Save it again.") from None

    def array(self, node: Any) -> np.ndarray:
        """An encoded array of bytes or of booleans."""
        try:
            data = zlib.decompressobj().decompress(
                base64.b64decode(node["__value__"]), self._left + 1
            )
            self._left -= len(data)
            array = None if self._left < 0 else _bytes_in(data)
        except (*DAMAGE, KeyError, TypeError, OverflowError) as error:
            raise ValueError(f"an encoded array is damaged ({error}). Save it again.") from None
        if array is None:
            raise ValueError(
                f"its arrays of shots unpack to more than the limit of {MAX_UNPACKED_BYTES >> 20} "
                "MiB. Split the data over several files."
            )
        require_memory(_WORKING_BYTES * len(data), "Unpacking the shots", "Split the file.")
        return array


def _bytes_in(data: bytes) -> np.ndarray:
    """NumPy's own reader would set aside whatever the header claims."""
    file, npy = io.BytesIO(data), np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, fortran, dtype = read(file)
    if dtype not in (np.uint8, bool) or not 0 < prod(shape) == len(data) - file.tell():
        raise ValueError(f"its header says {dtype} of shape {shape}")
    return np.frombuffer(data, dtype, offset=file.tell()).reshape(
        shape, order="F" if fortran else "C"
    )


def raw_histogram(shots: Any, place: str, basis: Any = None) -> RawHistogram:
    """From a `BitArray` of one circuit, or from the counts of a twirled one."""
    if not isinstance(shots, BitArray):
        return RawHistogram(place, basis, list(shots), list(shots.values()), groups=shots.groups)
    if shots.size != 1:
        raise ValueError(f"{place} holds {shots.size} circuits in one BitArray. Save each alone.")
    words = pack_words(shot_bits(shots))
    outcomes, counts = SparseHistogram(words, np.ones(len(words))).merged()
    return RawHistogram(place, basis, bitstrings(unpack_words(outcomes, shots.num_bits)), counts)


@dataclass(frozen=True)
class Context:
    """What the user asked for, and what is known at one place of a document.

    Attributes:
        count: How many bases the user listed, if any.
        process: Whether keys may name prepared states.
    """

    select: Selection
    count: int | None = None
    process: bool = False
    unpacker: Unpacker = field(default_factory=Unpacker)
    path: str = ""
    name: str | None = None
    shots: Any = None
    num_qubits: Any = None
    stderr: Any = None
    variance: Any = None
    tags: Mapping[str, str] = field(default_factory=dict)

    def within(self, node: dict[str, Any]) -> "Context":
        """With what an object says of all that lies inside it."""
        notes = node.get("metadata")
        fields = fields_of({**notes, **node} if isinstance(notes, dict) else node)
        return replace(
            self,
            shots=fields.get("shots", self.shots),
            num_qubits=fields.get("width", self.num_qubits),
            stderr=fields.get("stderr", self.stderr),
            variance=fields.get("variance", self.variance),
            tags={**self.tags, **tags_of(node, [key for key in node if _is_data(key, node[key])])},
        )

    def child(self, key: Any) -> "Context":
        """For the value at this key or index."""
        tags = {**self.tags, POSITION: as_text(key)} if isinstance(key, int) else self.tags
        return replace(self, path=f"{self.path}.{key}".lstrip("."), name=key, tags=tags)


def fields_of(node: dict[str, Any]) -> dict[str, Any]:
    """An object's values by the meaning of their keys."""
    return {meaning: node[key] for meaning, key in keys_of(node).items()}


def keys_of(node: dict[str, Any]) -> dict[str, str]:
    """An object's keys by their meaning."""

    def merit(key: str) -> tuple[bool, int]:
        # A note such as "n": 3 or "label": "run 1" must not displace the data.
        value = node[key]
        is_data = is_label(value) if role(key) == "label" else isinstance(value, dict | list)
        return is_data, -rank(key)

    keys = {str(role(key)): key for key in sorted(filter(role, node), key=merit)}
    return keys


def _is_data(key: str, value: Any) -> bool:
    if isinstance(value, list):
        return bool(role(key)) or is_label(key) or any(isinstance(x, dict | list) for x in value)
    return is_label(key) or (
        isinstance(value, dict) and (bool(role(key)) or any(map(is_label, value)))
    )
