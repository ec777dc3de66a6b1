"""Bases in which every run of neighbouring qubits gets each of its settings equally often."""

import numpy as np

# x_k = Σ c_i x_(k - order + i) mod 3. Each has the longest period, 3^order - 1, so that distant
# qubits are independent as well.
_RECURRENCES = {
    1: (2,),
    2: (1, 1),
    3: (2, 1, 0),
    4: (1, 1, 0, 0),
    5: (2, 1, 0, 0, 0),
    6: (1, 1, 0, 0, 0, 0),
}


def periodic_settings(width: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """At most ``count`` rows, in blocks of 3^k. In a block, any k neighbours take every setting.

    A block starts the recurrence from each of its states, and any k values in a row fix the
    state. Each qubit's settings are then shuffled, so that no two blocks are alike.
    """
    blocks = [np.zeros((0, width), int)]
    for order in sorted(_RECURRENCES, reverse=True):
        while order <= width and count >= 3**order:
            columns = list(np.indices([3] * order).reshape(order, -1))
            while len(columns) < width:
                columns.append(np.array(_RECURRENCES[order]) @ columns[-order:] % 3)
            shuffled = [rng.permutation(3)[column] for column in columns]
            blocks.append(np.column_stack(shuffled))
            count -= 3**order
    return np.vstack(blocks)
