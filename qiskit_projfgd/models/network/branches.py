"""The Paulis of every window, as a few batched products.

A window is cut at one edge into two *branches*. A branch is a site with the smaller branches that
hang from its other legs, and the branch of no sites is a message. It is held as an array indexed
(Paulis of its qubits, leg at the cut). Windows share branches, and those of one shape are
contracted together.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.layout import LANES
from ...kernels.simd import kernel, load, splat, store, total
from ...windows.cover import Cover
from .legs import Legs


class _Branch(NamedTuple):
    """``row`` is its place among the branches with as many qubits."""

    row: int
    qubits: tuple[int, ...]


class _Group(NamedTuple):
    """Branches or windows of one shape: where they go, and the size and rows of each part."""

    rows: np.ndarray
    parts: list[tuple[int, np.ndarray]]


# The pool of the facing transfers, beside those of the branches by size.
_SITES = -1


class WindowPlan:
    """The order in which to contract the windows of one width."""

    def __init__(self, legs: Legs, width: int) -> None:
        self._legs, self._width = legs, width
        self._known: dict[tuple[int, tuple[_Branch, ...]], _Branch] = {}
        self._totals = Counter({_SITES: len(legs.partner), 0: len(legs.partner)})
        self._members: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
        halves = [self._halves(window) for window in legs.graph.connected_sets(width)]
        halves.sort(key=lambda pair: [len(half.qubits) for half in pair])
        windows = defaultdict(list)
        for row, pair in enumerate(halves):
            windows[tuple(len(half.qubits) for half in pair)].append(
                [row, *(half.row for half in pair)]
            )
        padded = [[*a.qubits, *b.qubits, *[legs.count] * width][:width] for a, b in halves]
        self.cover = Cover(np.array(padded), legs.count)
        self._branches = [
            self._group(shape, self._members[shape]) for shape in sorted(self._members, key=sum)
        ]
        self._windows = [self._group(shape, members) for shape, members in windows.items()]

    def values(
        self, facing: np.ndarray, messages: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """``(windows, 4^width)``, and its pullback to the facing transfers and the messages."""
        size = messages.shape[1]
        pools = {
            qubits: np.empty((count, 4**qubits, size))
            for qubits, count in self._totals.items()
            if qubits > 0
        }
        pools |= {_SITES: np.ascontiguousarray(facing), 0: messages.reshape(-1, 1, size)}
        steps = [_grow(group, pools) for group in self._branches]
        values = np.zeros((len(self.cover.sets), 4**self._width))
        joins = [_join(group, pools, values) for group in self._windows]

        def pullback(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gradients = {qubits: np.zeros(pool.shape) for qubits, pool in pools.items()}
            for join in joins:
                join(slopes, gradients)
            for step in reversed(steps):
                step(gradients)
            return gradients[_SITES], gradients[0][:, 0]

        return values, pullback

    def _group(self, shape: tuple[int, ...], members: list[list[int]]) -> _Group:
        rows, *parts = zip(*members, strict=True)
        return _Group(
            np.array(rows),
            [(size, np.array(part)) for size, part in zip(shape, parts, strict=True)],
        )

    def _halves(self, window: tuple[int, ...]) -> tuple[_Branch, _Branch]:
        """The window's spanning tree, cut as evenly as it can be."""
        legs, tree, sizes = self._legs, {window[0]: -1}, dict.fromkeys(window, 1)
        order = [window[0]]
        for site in order:
            children = [n for n in legs.graph.neighbours[site] if n in sizes and n not in tree]
            tree |= dict.fromkeys(children, site)
            order += children
        if len(window) == 1:
            return self._branch(window[0] * legs.degree, tree), _Branch(window[0] * legs.degree, ())
        for site in order[:0:-1]:
            sizes[tree[site]] += sizes[site]
        cut = min(order[1:], key=lambda site: abs(2 * sizes[site] - len(window)))
        pair = [
            self._branch(leg, tree) for leg in (legs.leg(cut, tree[cut]), legs.leg(tree[cut], cut))
        ]
        first, second = sorted(pair, key=lambda half: len(half.qubits))
        return first, second

    def _branch(self, leg: int, tree: dict[int, int]) -> _Branch:
        legs = self._legs
        site, children = leg // legs.degree, []
        for other in legs.others[leg].tolist():
            beyond = int(legs.partner[other]) // legs.degree
            joined = legs.used[other] and (tree.get(beyond) == site or tree[site] == beyond)
            children.append(
                self._branch(int(legs.partner[other]), tree) if joined else _Branch(other, ())
            )
        key = (leg, tuple(children))
        if key not in self._known:
            qubits = (*(qubit for child in children for qubit in child.qubits), site)
            row = self._totals[len(qubits)]
            self._known[key] = _Branch(row, qubits)
            self._totals[len(qubits)] += 1
            self._members[_SITES, *(len(child.qubits) for child in children)].append(
                [row, leg, *(child.row for child in children)]
            )
        return self._known[key]


def _grow(group: _Group, pools: dict[int, np.ndarray]) -> Callable[[dict[int, np.ndarray]], None]:
    """Contract the group's branches into their pool, and return the step that goes backward."""
    (_, sites), *children = group.parts
    count, qubits, size = len(group.rows), 1 + sum(part[0] for part in children), pools[0].shape[2]
    # A site takes its children one by one. Each stage is an array, with the rows that it fills.
    stages, paulis = [(pools[_SITES].reshape(len(pools[_SITES]), 1, -1), sites)], 1
    for place, (child, rows) in enumerate(children, 1):
        paulis, rest = paulis * 4**child, stages[-1][0].shape[2] // size
        if place == len(children):
            stages.append((pools[qubits].reshape(-1, paulis, rest), group.rows))
        else:
            stages.append((np.empty((count, paulis, rest)), np.arange(count)))
        _attach(pools[child], rows, *stages[-2], *stages[-1])

    def backward(gradients: dict[int, np.ndarray]) -> None:
        slopes = gradients[qubits].reshape(stages[-1][0].shape)
        for place, (child, rows) in reversed(list(enumerate(children))):
            shape = stages[place][0].shape
            earlier = np.zeros(shape) if place else gradients[_SITES].reshape(shape)
            operands = pools[child], rows, *stages[place], slopes, stages[place + 1][1]
            _detach(*operands, gradients[child], earlier)
            slopes = earlier

    return backward


@kernel
def _attach(
    children: np.ndarray,
    child_rows: np.ndarray,
    before: np.ndarray,
    before_rows: np.ndarray,
    after: np.ndarray,
    after_rows: np.ndarray,
) -> None:
    """after[p c, r] = Σ_s child[c, s] before[p, s r], for each member of a group."""
    (_, letters, size), rest = children.shape, after.shape[2]
    whole = rest - rest % LANES
    for member in range(len(child_rows)):
        child = children[child_rows[member]]
        for pauli in range(before.shape[1]):
            source = before[before_rows[member], pauli]
            for letter in range(letters):
                out = after[after_rows[member], pauli * letters + letter]
                for at in range(0, whole, LANES):
                    run = splat(out, 0.0)
                    for leg in range(size):
                        run = run + splat(out, child[letter, leg]) * load(source, leg * rest + at)
                    store(out, at, run)
                for at in range(whole, rest):
                    out[at] = 0
                    for leg in range(size):
                        out[at] += child[letter, leg] * source[leg * rest + at]


@kernel
def _detach(
    children: np.ndarray,
    child_rows: np.ndarray,
    before: np.ndarray,
    before_rows: np.ndarray,
    slopes: np.ndarray,
    after_rows: np.ndarray,
    to_children: np.ndarray,
    to_before: np.ndarray,
) -> None:
    """Add the gradients of `_attach`, from the ``slopes`` of its result."""
    (_, letters, size), rest = children.shape, slopes.shape[2]
    whole = rest - rest % LANES
    for member in range(len(child_rows)):
        child, to_child = children[child_rows[member]], to_children[child_rows[member]]
        for pauli in range(before.shape[1]):
            source = before[before_rows[member], pauli]
            to_source = to_before[before_rows[member], pauli]
            for letter in range(letters):
                own = slopes[after_rows[member], pauli * letters + letter]
                for leg in range(size):
                    start, run, entry = leg * rest, splat(own, 0.0), splat(own, child[letter, leg])
                    for at in range(0, whole, LANES):
                        run = run + load(own, at) * load(source, start + at)
                        store(
                            to_source,
                            start + at,
                            load(to_source, start + at) + entry * load(own, at),
                        )
                    to_child[letter, leg] += total(run)
                    for at in range(whole, rest):
                        to_child[letter, leg] += own[at] * source[start + at]
                        to_source[start + at] += child[letter, leg] * own[at]


def _join(
    group: _Group, pools: dict[int, np.ndarray], values: np.ndarray
) -> Callable[[np.ndarray, dict[int, np.ndarray]], None]:
    """Write the group's windows, each divided by its identity, and return the backward step."""
    left, right = (pools[size][rows] for size, rows in group.parts)
    traces = np.sum(left[:, :1] * right[:, :1], axis=2, keepdims=True)
    left = left / traces
    # A window of a small separate part of the graph leaves its padding alone.
    places = np.s_[
        group.rows[0] : group.rows[-1] + 1, :: values.shape[1] // (left.shape[1] * right.shape[1])
    ]
    np.matmul(
        left,
        np.ascontiguousarray(right.swapaxes(1, 2)),
        out=values[places].reshape(len(left), left.shape[1], -1),
    )

    def backward(slopes: np.ndarray, gradients: dict[int, np.ndarray]) -> None:
        own = slopes[places].reshape(len(left), left.shape[1], -1)
        to_left, to_right = own @ right, (left.swapaxes(1, 2) @ own).swapaxes(1, 2)
        through_trace = np.sum(to_left * left, axis=(1, 2))[:, None]
        to_left[:, 0] -= through_trace * right[:, 0]
        to_right[:, 0] -= through_trace * left[:, 0]
        for (size, rows), part in zip(group.parts, (to_left / traces, to_right), strict=True):
            _add(rows, part, gradients[size])

    return backward


def _add(rows: np.ndarray, slopes: np.ndarray, pool: np.ndarray) -> None:
    _add_rows(
        rows, np.ascontiguousarray(slopes).reshape(len(rows), -1), pool.reshape(len(pool), -1)
    )


@kernel
def _add_rows(rows: np.ndarray, slopes: np.ndarray, pool: np.ndarray) -> None:
    for place in range(len(rows)):
        for entry in range(slopes.shape[1]):
            pool[rows[place], entry] += slopes[place, entry]
