"""Error distributions, each with mean 0 and variance 1.

Every method takes the distribution's shape parameters after its first argument, and broadcasts.
SciPy is imported only by the methods that need it, to keep it out of the start-up time.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from engine.base.arrays import Floats

Values = Floats | float
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_log_gamma = np.vectorize(math.lgamma, otypes=[np.float64])
SLACK = 1e-6  # by which rounded parameters may overstep a bound
NORMAL_MEAN_SIZE = math.sqrt(2 / math.pi)


def normal_size_moment(power: Floats) -> Floats:
    """E|z|^power of a standard normal."""
    return 2 ** (power / 2) * np.exp(_log_gamma((power + 1) / 2)) / math.sqrt(math.pi)


@dataclass(frozen=True)
class Parameter:
    """A model parameter's name, starting value and bounds.

    The start and bounds are for returns scaled to a mean square of 1.
    """

    name: str
    start: float
    lower: float
    upper: float
    unit: float = 0  # the power of the returns' unit that it carries

    def admits(self, value: float) -> bool:
        """Whether `value` is within the bounds.

        If the parameter has a unit, only its sign is checked, since its bounds depend on the returns.
        """
        if self.unit:
            return value >= 0 or self.lower < 0
        return self.lower - SLACK <= value <= self.upper + SLACK


class Distribution(ABC):
    """The interface of an error distribution with mean 0 and variance 1."""

    name: str
    parameters: tuple[Parameter, ...] = ()

    @property
    def shape_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @abstractmethod
    def log_density(self, z: Values, *shape: Values) -> Floats: ...

    @abstractmethod
    def cdf(self, z: Values, *shape: Values) -> Floats: ...

    @abstractmethod
    def quantile(self, probability: Values, *shape: Values) -> Floats: ...

    @abstractmethod
    def partial_mean(self, z: Values, *shape: Values) -> Floats:
        """Return E[Z; Z ≤ z], which is never positive. Its negative is E[Z; Z > z]."""

    def downside_variance(self, *shape: Values) -> Values:
        """Return E[Z²; Z < 0], the part of the variance that comes from falls."""
        return 0.5


class Normal(Distribution):
    """The standard normal distribution."""

    name = "normal"

    def log_density(self, z: Values, *shape: Values) -> Floats:
        return np.asarray(-0.5 * np.square(z) - LOG_ROOT_TWO_PI)

    def cdf(self, z: Values, *shape: Values) -> Floats:
        from scipy.special import ndtr

        return ndtr(z)

    def quantile(self, probability: Values, *shape: Values) -> Floats:
        from scipy.special import ndtri

        return ndtri(probability)

    def partial_mean(self, z: Values, *shape: Values) -> Floats:
        return -np.exp(self.log_density(z))


class StudentT(Distribution):
    """Student's t with `nu` degrees of freedom, scaled to unit variance (Bollerslev 1987)."""

    name = "t"
    parameters = (Parameter("nu", 6.0, 2.05, 500.0),)

    def log_density(self, z: Values, *shape: Values) -> Floats:
        (nu,) = shape
        peak = _log_gamma((nu + 1) / 2) - _log_gamma(nu / 2) - 0.5 * np.log(np.pi * (nu - 2))
        return peak - (nu + 1) / 2 * np.log1p(np.square(z) / (nu - 2))

    def cdf(self, z: Values, *shape: Values) -> Floats:
        from scipy.special import stdtr

        (nu,) = shape
        return stdtr(nu, z * np.sqrt(nu / (nu - 2)))

    def quantile(self, probability: Values, *shape: Values) -> Floats:
        from scipy.special import stdtrit

        (nu,) = shape
        return stdtrit(nu, probability) * np.sqrt((nu - 2) / nu)

    def partial_mean(self, z: Values, *shape: Values) -> Floats:
        (nu,) = shape
        return -(nu - 2 + np.square(z)) / (nu - 1) * np.exp(self.log_density(z, nu))


class SkewT(Distribution):
    """Hansen's (1994) skewed t: stretched by 1 − `skew` left of its mode, and by 1 + `skew` right of it."""

    name = "skew-t"
    parameters = (*StudentT.parameters, Parameter("skew", 0.0, -0.95, 0.95))

    @staticmethod
    def moments(nu: Values, skew: Values) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the stretched t: Hansen's a and b."""
        mean = -4 * skew * T.partial_mean(0.0, nu)
        return mean, np.sqrt(1 + 3 * np.square(skew) - np.square(mean))

    def _unstretched(self, z: Values, nu: Values, skew: Values) -> tuple[Floats, Floats]:
        """The point of the symmetric t that lies behind `z`, and the stretch on its side."""
        mean, std_dev = self.moments(nu, skew)
        from_mode = std_dev * z + mean
        stretch = 1 + np.where(from_mode < 0, -skew, skew)
        return from_mode / stretch, stretch

    def log_density(self, z: Values, *shape: Values) -> Floats:
        nu, skew = shape
        return T.log_density(self._unstretched(z, nu, skew)[0], nu) + np.log(self.moments(nu, skew)[1])

    def cdf(self, z: Values, *shape: Values) -> Floats:
        nu, skew = shape
        point, stretch = self._unstretched(z, nu, skew)
        tail = stretch * T.cdf(-np.abs(point), nu)
        return np.where(point < 0, tail, 1 - tail)

    def quantile(self, probability: Values, *shape: Values) -> Floats:
        nu, skew = shape
        mean, std_dev = self.moments(nu, skew)
        side = np.where(probability < (1 - skew) / 2, -1.0, 1.0)
        stretch = 1 + side * skew
        tail = np.where(side < 0, probability, 1 - probability)
        return (-side * stretch * T.quantile(tail / stretch, nu) - mean) / std_dev

    def partial_mean(self, z: Values, *shape: Values) -> Floats:
        nu, skew = shape
        mean, std_dev = self.moments(nu, skew)
        point, stretch = self._unstretched(z, nu, skew)
        tail = np.where(point < 0, -stretch, stretch) * T.cdf(-np.abs(point), nu)
        return (np.square(stretch) * T.partial_mean(point, nu) + mean * tail) / std_dev

    def downside_variance(self, *shape: Values) -> Values:
        from scipy.special import stdtr

        # Worked out for a skew to the left, and mirrored for one to the right.
        nu, skew = shape
        (mean, std_dev), stretch = self.moments(nu, -np.abs(skew)), 1 + np.abs(skew)
        point = mean / stretch
        first, second = T.partial_mean(point, nu), stdtr(nu - 2, point)
        left = stretch**3 * (second - point * first + point**2 * T.cdf(point, nu)) / std_dev**2
        return np.where(np.greater(skew, 0), 1 - left, left)


class Ged(Distribution):
    """The generalised error distribution (Nelson 1991): Laplace at `nu` = 1, normal at 2."""

    name = "ged"
    parameters = (Parameter("nu", 1.4, 0.3, 20.0),)

    @staticmethod
    def width(nu: Values) -> Floats:
        """Return the scale for which the density falls as exp(−|z / width| ** nu)."""
        return np.exp(0.5 * (_log_gamma(1 / nu) - _log_gamma(3 / nu)))

    def log_density(self, z: Values, *shape: Values) -> Floats:
        (nu,) = shape
        width = self.width(nu)
        return np.log(nu / (2 * width)) - _log_gamma(1 / nu) - np.abs(z / width) ** nu

    def cdf(self, z: Values, *shape: Values) -> Floats:
        from scipy.special import gammaincc

        (nu,) = shape
        tail = 0.5 * gammaincc(1 / nu, np.abs(z / self.width(nu)) ** nu)
        return np.where(np.less(z, 0), tail, 1 - tail)

    def quantile(self, probability: Values, *shape: Values) -> Floats:
        from scipy.special import gammainccinv

        (nu,) = shape
        size = gammainccinv(1 / nu, 2 * np.minimum(probability, 1 - probability)) ** (1 / nu)
        return np.sign(probability - 0.5) * self.width(nu) * size

    def partial_mean(self, z: Values, *shape: Values) -> Floats:
        from scipy.special import gammaincc

        (nu,) = shape
        width = self.width(nu)
        mean_size = width * np.exp(_log_gamma(2 / nu) - _log_gamma(1 / nu))
        return -0.5 * mean_size * gammaincc(2 / nu, np.abs(z / width) ** nu)


NORMAL, T, SKEW_T, GED = Normal(), StudentT(), SkewT(), Ged()
DISTRIBUTIONS: dict[str, Distribution] = {errors.name: errors for errors in (NORMAL, T, SKEW_T, GED)}
