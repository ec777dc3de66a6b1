"""The mean product of all the qubits' outcomes, contracted exactly on a graph without loops."""

import numpy as np

from ..local.geometry import Pullback
from .legs import Legs, outer


def inward_legs(legs: Legs) -> list[int]:
    """For each site the leg toward a root, with every site before the one that its leg leads to.

    A root has at most one neighbour, and its last, spare leg stands in.
    """
    order, seen = [], set[int]()
    for root in (site for site, around in enumerate(legs.graph.neighbours) if len(around) < 2):
        queue = [] if root in seen else [(root + 1) * legs.degree - 1]
        for leg in queue:
            seen.add(leg // legs.degree)
            queue += [int(legs.partner[other]) for other in legs.others[leg] if legs.used[other]]
        order += queue
    return order[::-1]


def tree_parities(
    legs: Legs, order: list[int], facing: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, Pullback]:
    """The parity along each row of ``(rows, sites, 3)`` axes, and its pullback to ``facing``."""
    size = facing.shape[-1]
    # Row 0 is the identity, by which the others are divided.
    letters = np.pad(axes, [(1, 0), (0, 0), (1, 0)])
    letters[0, :, 0] = 1
    rows, spare = len(letters), np.tile(np.eye(1, size), (len(letters), 1))
    received: dict[int, np.ndarray] = {}
    steps, roots = [], []
    for leg in order:
        around = np.stack([received.get(other, spare) for other in legs.others[leg]], axis=1)
        others, own = outer(around), letters[:, leg // legs.degree, None]
        sent = (own @ (others @ facing[leg].reshape(-1, 4 * size)).reshape(rows, 4, size))[:, 0]
        scale = np.linalg.norm(sent[0])
        received[legs.partner[leg]] = sent / scale
        steps.append((leg, around, others, own[:, 0] / scale))
        roots += [] if legs.used[leg] else [leg]
    factors = np.array([received[leg][:, 0] for leg in roots])
    values = factors.prod(axis=0)

    def pullback(slopes: np.ndarray) -> np.ndarray:
        gradient, slopes = np.zeros_like(facing), np.append(-slopes @ values[1:], slopes)
        back = {
            leg: spare * (slopes * np.delete(factors, place, axis=0).prod(axis=0))[:, None]
            for place, leg in enumerate(roots)
        }
        for leg, around, others, own in reversed(steps):
            spread = (own[:, :, None] * back[legs.partner[leg]][:, None]).reshape(rows, -1)
            gradient[leg] = (others.T @ spread).reshape(-1, 4, size)
            to_others = spread @ facing[leg].reshape(-1, 4 * size).T
            for place, other in enumerate(legs.others[leg]):
                if legs.used[other]:
                    closed = outer(around[:, :place])[:, None] @ to_others.reshape(
                        rows, size**place, -1
                    )
                    back[other] = (
                        closed.reshape(rows, size, -1) @ outer(around[:, place + 1 :])[..., None]
                    )[..., 0]
        return gradient

    return values[1:], pullback
