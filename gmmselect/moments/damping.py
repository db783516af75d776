"""What keeps iterated GMM from jumping to and fro across its fixed point."""

import numpy as np

from gmmselect.arrays import Matrix

#: The most updates of the weight, where each has a closed form.
MAX_STEPS = 1000
#: After so many steps, an iteration may be jumping across its fixed point, as under weak
#: identification. From then on it goes only this share of each way.
UNDAMPED, DAMPED = 30, 0.3


class Damping:
    """Shortens the moves of the candidates whose iteration goes back and forth."""

    def __init__(self) -> None:
        self._steps, self._last, self._turned = 0, np.zeros(()), np.zeros((), dtype=bool)

    def shares(self, moves: Matrix) -> Matrix:
        """How much of its move each candidate makes, as a column. `moves` have no units."""
        self._steps += 1
        turns = (moves * self._last).sum(axis=1, keepdims=True) < 0
        self._last, self._turned = moves, self._turned | (turns & (self._steps > UNDAMPED))
        return np.where(self._turned, DAMPED, 1.0)
