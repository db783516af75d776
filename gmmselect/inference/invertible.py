"""What every test gives: p-values, and the values that it accepts."""

from abc import ABC, abstractmethod

from scipy import linalg

from gmmselect.arrays import Matrix, Vector
from gmmselect.design.targets import Targets

#: Closed pieces of the line, in order; their ends may be infinite.
Intervals = list[tuple[float, float]]


class Invertible(ABC):
    """A test of one target, with its inverse."""

    label: str
    target: Targets

    @abstractmethod
    def test(self, values: Vector) -> tuple[Vector, Vector]:
        """The statistic and the p-value at each of these values of the target."""

    @abstractmethod
    def pieces(self, alpha: float) -> Intervals:
        """The values of the target that the test accepts."""

    def note_on(self, value: float) -> str:
        """What a reader of the test at `value` should know; usually nothing."""
        return ""


class JointTest(ABC):
    """A test on one set of moments. A *point* has a value for each target."""

    label: str
    df: int
    #: About how many points take a tenth of a second.
    pace: int

    @abstractmethod
    def test(self, points: Matrix) -> tuple[Vector, Vector]:
        """The statistic and p-value at each point: NaN where the model does not allow it."""

    @abstractmethod
    def shadows(self, alpha: float) -> list[Intervals]:
        """For each target, the values that it takes in the accepted region."""

    def note_on(self, point: Vector) -> str:
        """What a reader of the test at `point` should know; usually nothing."""
        return ""


def moves_and_rest(slopes: Matrix) -> tuple[Matrix, Matrix]:
    """For targets `slopes`·θ: the shortest move that adds one to each alone, and orthonormal moves
    that change none. Both are rows."""
    basis, triangle = linalg.qr(slopes.T)
    size = len(slopes)
    return linalg.solve_triangular(triangle[:size], basis[:, :size].T), basis[:, size:].T


def merged(pieces: Intervals, share: float = 0.0, unit: float = 0.0) -> Intervals:
    """The union of `pieces`. A gap closes if it is within a `share` of its place plus `unit`."""
    found: Intervals = []
    for low, high in sorted(pieces):
        if found and (low <= found[-1][1] or low - found[-1][1] <= share * (abs(low) + unit)):
            found[-1] = (found[-1][0], max(high, found[-1][1]))
        else:
            found.append((low, high))
    return found
