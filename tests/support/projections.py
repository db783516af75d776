"""Local projections whose true response is 0.8 to the power of the horizon."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gmmselect as gs

PERSISTENCE = 0.8


@dataclass(frozen=True)
class Projections:
    periods: int = 200
    horizons: int = 8
    #: The shock's standard deviation in the middle tenth of the sample; elsewhere it is 1.
    burst: float = 1
    #: Whether the shock is endogenous, with a strong instrument.
    instrumented: bool = False

    @property
    def truth(self):
        return pd.Series({f"h{h}.x": PERSISTENCE**h for h in range(1, self.horizons + 1)})

    def fit(self, seed):
        z, v, error = np.random.default_rng(seed).normal(size=(3, self.periods))
        t = np.arange(self.periods)
        scale = np.where(abs(t / self.periods - 0.5) < 0.05, self.burst, 1)
        x = scale * (2 * z + v) + self.instrumented * error / 2
        y = lfilter([1], [1, -PERSISTENCE], x + 2 * error)
        shock = "[x ~ z]" if self.instrumented else "x"
        equations = {
            f"h{h}": f"lead(y, {h}) ~ lag(y, [1, 2]) + {shock}" for h in range(1, self.horizons + 1)
        }
        return gs.GMM.from_equations(equations, {"y": y, "x": x, "z": z, "t": t}, time="t").fit()

    def covers(self, results, weights):
        """Whether the default set, and the estimate ± 1.96 errors, hold a sum of the responses."""
        weights = pd.Series(weights, self.truth.index)
        truth = weights @ self.truth
        test = results.t_test(weights.reindex(results.params.index, fill_value=0).to_numpy())
        ((lower, upper),) = test.conf_int()
        return lower < truth < upper, abs(test.effect.item() - truth) < 1.96 * test.sd.item()
