"""What the user has named in a file: where its data are, and what tells its states apart."""

from collections.abc import Sequence
from typing import Any

from .sources import json_object
from .spellings import Reserved, role, same_name


class Selection:
    """The requests NAME and NAME=VALUE, and the name by which a sweep is split.

    A name remembers being found, so that a misspelt one is not ignored.
    """

    def __init__(self, requests: Sequence[str] = (), by: str | None = None) -> None:
        self._requests, self._used = list(requests), set[object]()
        self._reserved = [request.partition("=")[0] for request in requests if "=" in request]
        if by is not None:
            self._reserved.append(by)

    def __contains__(self, name: object) -> bool:
        if name in self._requests:
            self._used.add(name)
        return name in self._used

    @property
    def unused(self) -> list[str]:
        """The requests that named no column, sheet or key with data."""
        return [request for request in self._requests if request not in self._used]

    def marked(self, names: list[Any]) -> list[Any]:
        """The headings, of which those that tell states apart have no other role."""
        return [Reserved(name) if self._is_reserved(name) else name for name in names]

    def marked_keys(self, node: Any) -> Any:
        """The same for the keys of a document, at any depth."""
        if not any(map(role, self._reserved)):
            return node
        if isinstance(node, dict):
            pairs = node.items()
            keys = self.marked([key for key, _ in pairs])
            items = [self.marked_keys(item) for _, item in pairs]
            return json_object(list(zip(keys, items, strict=True)))
        return list(map(self.marked_keys, node)) if isinstance(node, list) else node

    def _is_reserved(self, name: object) -> bool:
        return isinstance(name, str) and any(same_name(name, other) for other in self._reserved)
