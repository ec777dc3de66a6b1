"""What the objects around some JSON say about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...stats.homogeneity import POSITION
from ..groups import as_text, tags_of
from ..names import role
from ..spellings import is_label
from .packed import Unpacker


@dataclass(frozen=True)
class Context:
    select: Sequence[str]
    unpacker: Unpacker = field(default_factory=Unpacker)
    path: str = ""
    name: str | None = None
    shots: Any = None
    num_qubits: Any = None
    stderr: Any = None
    variance: Any = None
    tags: Mapping[str, str] = field(default_factory=dict)

    def within(self, node: dict[str, Any]) -> "Context":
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
        tags = {**self.tags, POSITION: as_text(key)} if isinstance(key, int) else self.tags
        return replace(self, path=f"{self.path}.{key}".lstrip("."), name=key, tags=tags)


def fields_of(node: dict[str, Any]) -> dict[str, Any]:
    """An object's values by the meaning of their keys."""
    return {meaning: node[key] for meaning, key in keys_of(node).items()}


def keys_of(node: dict[str, Any]) -> dict[str, str]:
    keys: dict[str, str] = {}
    for key, value in node.items():
        if (meaning := role(key)) is None:
            continue
        earlier = node[keys[meaning]] if meaning in keys else None
        # A note such as "n": 3 or "label": "run 1" must not displace the data.
        settled = is_label(earlier) if meaning == "label" else isinstance(earlier, dict | list)
        if not settled or (meaning != "label" and isinstance(value, dict | list)):
            keys[meaning] = key
    return keys


def _is_data(key: str, value: Any) -> bool:
    if isinstance(value, list):
        return bool(role(key)) or is_label(key) or any(isinstance(x, dict | list) for x in value)
    return is_label(key) or (
        isinstance(value, dict) and (bool(role(key)) or any(map(is_label, value)))
    )
