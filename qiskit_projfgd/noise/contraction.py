"""Contracting many tensor networks of one shape at once, with their derivatives.

Every leg has the size 4, and joins two tensors or is an output. Axis 0 of an array is the batch.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import opt_einsum

Legs: TypeAlias = tuple[int, ...]
_Tensor: TypeAlias = tuple[np.ndarray, Legs]

# The leg that lists the outputs whose derivatives are wanted.
_ROW = -1
# Above this many operations a better order is worth the search.
_WORTH_A_SEARCH, _SEARCHES = 2e6, 16


class Order(NamedTuple):
    """The pairs to join, numbered as the tensors and then their products are.

    Attributes:
        work: The multiplications of one contraction.
        peak: The entries of the largest product.
    """

    work: float
    peak: float
    pairs: list[tuple[int, int]]


@lru_cache(maxsize=4096)
def best_order(legs: tuple[Legs, ...], output: Legs, limit: float) -> Order:
    """The cheapest order that is found. No long search is made for one far above ``limit``."""
    count = len(legs)
    # The tensors are listed from the end of the circuit, so this follows the state through time.
    orders = [_priced(legs, [(count - 1 + i, count - 2 - i) for i in range(count - 1)])]
    problem = list(map(set, legs)), set(output), {leg: 4 for of_tensor in legs for leg in of_tensor}
    if count > 2:
        orders.append(_priced(legs, _numbered(opt_einsum.paths.greedy(*problem), count)))
    if _WORTH_A_SEARCH < min(orders).work < 1e3 * limit:
        search = opt_einsum.RandomGreedy(max_repeats=_SEARCHES, parallel=False)
        orders.append(_priced(legs, _numbered(search(*problem), count)))
    return min(orders)


def contracted(arrays: Sequence[np.ndarray], legs: Sequence[Legs], order: Order) -> list[_Tensor]:
    """The tensors, and then their products. The last is the whole network."""
    nodes = list(zip(arrays, legs, strict=True))
    for first, second in order.pairs:
        nodes.append(_joined(nodes[first], nodes[second]))
    return nodes


def derivatives(
    nodes: list[_Tensor], order: Order, output: Legs, entries: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """For each tensor, the slopes of these entries of the output in its own, from one pass back."""
    count = len(nodes) - len(order.pairs)
    seed = np.eye(4 ** len(output))[entries].reshape(1, -1, *[4] * len(output))
    pending = [(len(nodes) - 1, (seed, (_ROW, *output)))]
    while pending:
        index, slopes = pending.pop()
        if index < count:
            yield (
                index,
                arranged(slopes, (_ROW, *nodes[index][1])).reshape(
                    len(slopes[0]), len(entries), -1
                ),
            )
            continue
        # The smaller index goes on top, so that a long chain of products leaves nothing waiting.
        high, low = sorted(order.pairs[index - count], reverse=True)
        pending += [(high, _joined(slopes, nodes[low])), (low, _joined(slopes, nodes[high]))]


def arranged(tensor: _Tensor, legs: Sequence[int]) -> np.ndarray:
    """The array with its legs in this order."""
    array, present = tensor
    return array.transpose(0, *(1 + present.index(leg) for leg in legs))


def _joined(first: _Tensor, second: _Tensor) -> _Tensor:
    shared = [leg for leg in first[1] if leg in second[1]]
    left, right = ([leg for leg in legs if leg not in shared] for _, legs in (first, second))
    rows, columns = arranged(first, left + shared), arranged(second, shared + right)
    size = 4 ** len(shared)
    product = rows.reshape(len(rows), -1, size) @ columns.reshape(len(columns), size, -1)
    shape = (len(product), *rows.shape[1 : 1 + len(left)], *[4] * len(right))
    return product.reshape(shape), (*left, *right)


def _numbered(path: Sequence[Sequence[int]], count: int) -> list[tuple[int, int]]:
    live, pairs = list(range(count)), list[tuple[int, int]]()
    for chosen in path:
        first, second = (live.pop(place) for place in sorted(chosen, reverse=True))
        live.append(count + len(pairs))
        pairs.append((first, second))
    return pairs


def _priced(legs: Sequence[Legs], pairs: list[tuple[int, int]]) -> Order:
    nodes, work, peak = list(map(set, legs)), 0.0, 4.0 ** max(map(len, legs))
    for first, second in pairs:
        work += 4.0 ** min(len(nodes[first] | nodes[second]), 200)
        nodes.append(nodes[first] ^ nodes[second])
        peak = max(peak, 4.0 ** min(len(nodes[-1]), 200))
    return Order(work, peak, pairs)
