"""numpy's methods that take several draws for one result. They are not compiled."""

from typing import Any

import numpy as np

from .arguments import numpy_shape


def _number_or_array(values: Any, size: Any) -> Any:
    return float(values) if size is None and not np.ndim(values) else np.asarray(values)


class Mixtures(np.random.Generator):
    """numpy makes these from its own normal and gamma numbers, whose far tails are cut off."""

    def noncentral_chisquare(self, df: Any, nonc: Any, size: Any = None) -> Any:
        shape = numpy_shape("noncentral_chisquare", df, nonc, size)
        extra = self.poisson(np.divide(nonc, 2), shape)
        return _number_or_array(self.chisquare(np.add(df, 2.0 * extra), shape), size)

    def noncentral_f(self, dfnum: Any, dfden: Any, nonc: Any, size: Any = None) -> Any:
        shape = numpy_shape("noncentral_f", dfnum, dfden, nonc, size)
        df = np.add(dfnum, 2.0 * self.poisson(np.divide(nonc, 2), shape))
        return _number_or_array(self.f(df, dfden, shape) * df / dfnum, size)

    def wald(self, mean: Any, scale: Any, size: Any = None) -> Any:
        """One of the two roots of a quadratic equation (Michael, Schucany and Haas 1976)."""
        shape = numpy_shape("wald", mean, scale, size)
        half = self.chisquare(1.0, shape) * np.divide(mean, scale) / 2
        ratio = 1 + half + np.sqrt(half) * np.sqrt(half + 2)
        larger = self.logistic(size=shape) > np.log(ratio)  # with probability 1 / (1 + ratio)
        return _number_or_array(np.where(larger, ratio, 1 / ratio) * mean, size)

    def multivariate_hypergeometric(
        self, colors: Any, nsample: Any, size: Any = None, method: Any = "marginals"
    ) -> Any:
        shape = numpy_shape("multivariate_hypergeometric", colors, nsample, size, method)
        counts, rest = np.zeros(shape, np.int64), np.full(shape[:-1], nsample)
        for i, later in enumerate(np.sum(colors) - np.cumsum(colors)):
            counts[..., i] = self.hypergeometric(colors[i], later, rest) if later else rest
            rest = rest - counts[..., i]
        return counts
