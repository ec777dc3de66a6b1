"""The kernels for Pauli expectations.

A Pauli is two bit masks (x, z), and <P> is a signed sum over i of conj(A[i ^ x]) A[i]. Paulis that
share x share that product. The factor comes in blocks, shaped ``(blocks, rank, 2 * size)``, in
which each vector of real parts is followed by its imaginary parts. The high bits of x pair the
blocks, and all Paulis with the same pairing use a pair while it is in the cache.

The entries i and i ^ x give conjugate terms, so half of them are enough: one block of each pair,
or, where a block pairs with itself, the entries whose *pivot* bit is clear. That is a bit of x.

The lane bits of x are flipped once, in a copy called ``partner``, so the loops move whole vectors.
"""

from typing import NamedTuple

import numpy as np

from .butterflies import transform
from .layout import LANES
from .simd import helper, kernel, load, popcount, splat, store, swap, total

# Signed sums run over four vectors at a time.
_STRIDE = 4 * LANES
# One table of signs serves within a stride and across the strides of the largest block.
MIN_BLOCK, MAX_BLOCK = _STRIDE, _STRIDE**2
SIGNS = 1.0 - 2.0 * (np.bitwise_count(np.arange(_STRIDE)[:, None] & np.arange(_STRIDE)) & 1)
# From this many Paulis with one x, a Walsh-Hadamard transform beats their separate sums.
_MANY = 12


class Groups(NamedTuple):
    """Paulis in groups of equal x, and groups in batches that pair the blocks alike.

    Attributes:
        lane_flips: For each batch, the lane bits of x.
        pairings: For each batch, the high bits of x.
        batch_starts: Batch b owns the groups from entry b up to entry b + 1.
        flips: For each group, the bits of x within a block, less the lane bits.
        pivots: For each group, its pivot as a mask, or the size of a block if it has none.
        starts: Group g owns the Paulis from entry g up to entry g + 1.
        low_masks: For each Pauli, the bits of z within a block, with the pivot's taken out.
        high_masks: Its other bits of z.
        parts: Where it starts in the products: at the real or at the imaginary plane.
    """

    lane_flips: np.ndarray
    pairings: np.ndarray
    batch_starts: np.ndarray
    flips: np.ndarray
    pivots: np.ndarray
    starts: np.ndarray
    low_masks: np.ndarray
    high_masks: np.ndarray
    parts: np.ndarray


@helper
def _signed_sum(data: np.ndarray, start: int, mask: int, signs: np.ndarray) -> float:
    a = b = c = d = splat(data, 0.0)
    for stride in range(data.size // (2 * _STRIDE)):
        i = start + stride * _STRIDE
        sign = splat(data, signs[np.uint64(mask) // np.uint64(_STRIDE), np.uint64(stride)])
        a = a + sign * load(data, i)
        b = b + sign * load(data, i + LANES)
        c = c + sign * load(data, i + 2 * LANES)
        d = d + sign * load(data, i + 3 * LANES)
    row = (mask & _STRIDE - 1) * _STRIDE
    low = a * load(signs, row) + b * load(signs, row + LANES)
    return total(low + c * load(signs, row + 2 * LANES) + d * load(signs, row + 3 * LANES))


@helper
def _add_signed(data: np.ndarray, start: int, mask: int, value: float, signs: np.ndarray) -> None:
    row, scale = (mask & _STRIDE - 1) * _STRIDE, splat(data, value)
    a, b = scale * load(signs, row), scale * load(signs, row + LANES)
    c, d = scale * load(signs, row + 2 * LANES), scale * load(signs, row + 3 * LANES)
    for stride in range(data.size // (2 * _STRIDE)):
        i = start + stride * _STRIDE
        sign = splat(data, signs[np.uint64(mask) // np.uint64(_STRIDE), np.uint64(stride)])
        store(data, i, load(data, i) + sign * a)
        store(data, i + LANES, load(data, i + LANES) + sign * b)
        store(data, i + 2 * LANES, load(data, i + 2 * LANES) + sign * c)
        store(data, i + 3 * LANES, load(data, i + 3 * LANES) + sign * d)


@helper
def _multiply(
    own: np.ndarray, other: np.ndarray, flip: int, pivot: int, products: np.ndarray
) -> None:
    """Fill ``products`` with the sum over columns of conj(other[i ^ flip]) own[i]."""
    count = products.size // 2
    for column in range(0, own.size, own.shape[1]):
        for place in range(0, count, LANES):
            i = 2 * (place + (place & -pivot))
            here, there = column + i, column + (i ^ 2 * flip)
            x, y = load(own, here), load(own, here + LANES)
            u, v = load(other, there), load(other, there + LANES)
            re, im = u * x + v * y, u * y - v * x
            if column:
                re, im = re + load(products, place), im + load(products, count + place)
            store(products, place, re)
            store(products, count + place, im)


@helper
def _multiply_back(
    own: np.ndarray,
    other: np.ndarray,
    flip: int,
    pivot: int,
    weights: np.ndarray,
    own_gradient: np.ndarray,
    other_gradient: np.ndarray,
) -> None:
    """Add the gradient of the products' weighted sum, and clear ``weights``."""
    count, zero = weights.size // 2, splat(weights, 0.0)
    for column in range(0, own.size, own.shape[1]):
        for place in range(0, count, LANES):
            i = 2 * (place + (place & -pivot))
            here, there = column + i, column + (i ^ 2 * flip)
            a, b = load(weights, place), load(weights, count + place)
            x, y = load(own, here), load(own, here + LANES)
            u, v = load(other, there), load(other, there + LANES)
            own_re, own_im = load(own_gradient, here), load(own_gradient, here + LANES)
            re, im = load(other_gradient, there), load(other_gradient, there + LANES)
            store(own_gradient, here, own_re + a * u - b * v)
            store(own_gradient, here + LANES, own_im + a * v + b * u)
            store(other_gradient, there, re + a * x + b * y)
            store(other_gradient, there + LANES, im + a * y - b * x)
    for i in range(0, weights.size, LANES):
        store(weights, i, zero)


@helper
def _room(scratch: np.ndarray, pivot: int) -> int:
    """How much of ``scratch`` a group's two planes take. A pivot halves them."""
    return scratch.size // 2 if 2 * pivot < scratch.size else scratch.size


@helper
def _walsh(data: np.ndarray, hadamards: np.ndarray, zeros: np.ndarray) -> None:
    transform(data, hadamards, zeros[: popcount(data.size // 2 - 1)])


@helper
def _flip_lanes(source: np.ndarray, out: np.ndarray, flip: int) -> None:
    for i in range(0, out.size, LANES):
        x = load(source, i)
        x = swap(x, 1) if flip & 1 else x
        x = swap(x, 2) if flip & 2 else x
        store(out, i, swap(x, 4) if flip & 4 else x)


@kernel
def add_sums(
    planes: np.ndarray,
    partner: np.ndarray,
    groups: Groups,
    signs: np.ndarray,
    hadamards: np.ndarray,
    zeros: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each Pauli's signed sum to ``sums``."""
    lanes = -1
    for batch in range(len(groups.pairings)):
        if groups.lane_flips[batch] != lanes:
            lanes = groups.lane_flips[batch]
            _flip_lanes(planes, partner, lanes)
        for block in range(len(planes)):
            paired = block ^ groups.pairings[batch]
            if paired < block:
                continue
            for group in range(groups.batch_starts[batch], groups.batch_starts[batch + 1]):
                flip, pivot = groups.flips[group], groups.pivots[group]
                products = scratch[: _room(scratch, pivot)]
                _multiply(planes[block], partner[paired], flip, pivot, products)
                first, last = groups.starts[group], groups.starts[group + 1]
                many = last - first >= _MANY
                if many:
                    _walsh(products, hadamards, zeros)
                for pauli in range(np.uint64(first), np.uint64(last)):
                    part, mask = groups.parts[pauli], groups.low_masks[pauli]
                    sign = 1 - 2 * (popcount(block & groups.high_masks[pauli]) & 1)
                    if many:
                        sums[pauli] += sign * products[part + mask]
                    else:
                        sums[pauli] += sign * _signed_sum(products, part, mask, signs)


@helper
def _add_gradients(
    planes: np.ndarray,
    partner: np.ndarray,
    groups: Groups,
    signs: np.ndarray,
    hadamards: np.ndarray,
    zeros: np.ndarray,
    scratch: np.ndarray,
    slopes: np.ndarray,
    gradient: np.ndarray,
    partner_gradient: np.ndarray,
) -> None:
    """The adjoint of :func:`add_sums`. ``scratch`` must start as zeros."""
    lanes = -1
    for batch in range(len(groups.pairings)):
        if groups.lane_flips[batch] != lanes:
            _flip_lanes(
                partner_gradient, partner_gradient, max(lanes, 0) ^ groups.lane_flips[batch]
            )
            lanes = groups.lane_flips[batch]
            _flip_lanes(planes, partner, lanes)
        for block in range(len(planes)):
            paired = block ^ groups.pairings[batch]
            if paired < block:
                continue
            for group in range(groups.batch_starts[batch], groups.batch_starts[batch + 1]):
                weights = scratch[: _room(scratch, groups.pivots[group])]
                first, last = groups.starts[group], groups.starts[group + 1]
                many = last - first >= _MANY
                for pauli in range(np.uint64(first), np.uint64(last)):
                    part, mask = groups.parts[pauli], groups.low_masks[pauli]
                    sign = 1 - 2 * (popcount(block & groups.high_masks[pauli]) & 1)
                    if many:
                        weights[part + mask] += sign * slopes[pauli]
                    else:
                        _add_signed(weights, part, mask, sign * slopes[pauli], signs)
                if many:
                    _walsh(weights, hadamards, zeros)
                _multiply_back(
                    planes[block],
                    partner[paired],
                    groups.flips[group],
                    groups.pivots[group],
                    weights,
                    gradient[block],
                    partner_gradient[paired],
                )
    _flip_lanes(partner_gradient, partner_gradient, lanes)


@kernel
def least_squares(
    factor: np.ndarray,
    work: np.ndarray,
    groups: Groups,
    signs: np.ndarray,
    hadamards: np.ndarray,
    zeros: np.ndarray,
    products: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    predicts: bool,
    sums: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Half the weighted squared error, with its gradient, in one call.

    ``work`` has room for the factor's planes, their partner, and the gradient of each. It must
    start as zeros, as must ``sums``. Unless the factor ``predicts``, its values count as zero.
    """
    planes, partner, own, paired = work[0], work[1], work[2], work[3]
    size, loss = planes.shape[2] // 2, 0.0
    for row in range(len(factor)):
        block, place = row // size, 2 * (row % size) - row % LANES
        for column in range(factor.shape[1]):
            planes[block, column, place] = factor[row, column].real
            planes[block, column, place + LANES] = factor[row, column].imag
    if predicts:
        add_sums(planes, partner, groups, signs, hadamards, zeros, products, sums)
    for pauli, listed in enumerate(order):
        residual = scales[listed] * sums[pauli] - values[listed]
        loss += weights[listed] * residual**2 / 2
        sums[pauli] = scales[listed] * weights[listed] * residual
    for place in range(len(products)):
        products[place] = 0
    _add_gradients(planes, partner, groups, signs, hadamards, zeros, products, sums, own, paired)
    for row in range(len(factor)):
        block, place = row // size, 2 * (row % size) - row % LANES
        for column in range(factor.shape[1]):
            real = own[block, column, place] + paired[block, column, place]
            gradient[row, column] = real + 1j * (
                own[block, column, place + LANES] + paired[block, column, place + LANES]
            )
    return loss
