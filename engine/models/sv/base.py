"""What the stochastic volatility models share: their parameters' ranges and the checks on them."""

import numpy as np

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.models.base import Model
from engine.models.distributions import Parameter
from engine.models.sv.law import NORMAL_NU, Law

# Starts and bounds are for returns of typical size 1. A name that starts with "level" is a log variance.
LEVEL = Parameter("level", 0.0, -10.0, 6.0)
PHI = Parameter("phi", 0.96, -0.9, 0.9995)
SIGMA = Parameter("sigma", 0.2, 0.005, 2.0)
RHO = Parameter("rho", 0.0, -0.95, 0.95)
NU = Parameter("nu", 10.0, 2.5, 200.0)
# Offered parameters need only be safe to filter with, which is wider than where estimators search.
ADMISSIBLE = {
    "level": (-140.0, 140.0),
    "phi": (-0.99999, 0.99999),
    "sigma": (0.0, 3.0),
    "rho": (-0.999, 0.999),
    "nu": (2.05, 500.0),
}


class SvModel(Model):
    """The base class of the stochastic volatility models, whose log variance has shocks of its own."""

    family = "sv"
    parameters: tuple[Parameter, ...]

    def declare(self, parameters: list[Parameter], dist: str = "normal", leverage: bool = False) -> None:
        """Set the model's own parameters; those of leverage and of the errors follow them."""
        if dist not in ("normal", "t"):
            raise ValueError(f"errors must be normal or t, not {dist}")
        self.dist, self.leverage = dist, leverage
        self.parameters = (*parameters, *[RHO] * leverage, *[NU] * (dist == "t"))
        self.parameter_names = tuple(parameter.name for parameter in self.parameters)

    @property
    def first_order(self) -> bool:
        """Whether log variance is a stationary AR(1), so that a `Law` says all there is to say."""
        return {"level", "phi", "sigma"} == set(self.parameter_names) - {"rho", "nu"}

    @property
    def estimators(self) -> dict[str, str]:
        """The methods that can fit this model, each with its module in `engine.estimation.sv`."""
        methods = ["qml"]
        if self.first_order:
            methods += ["ml", "mcmc"]
            methods += [] if self.leverage else ["sml"]
            methods += [] if self.leverage or self.dist == "t" else ["gmm", "smm", "indirect", "emm"]
        return {method: method for method in methods}

    def require(self, method: str) -> None:
        if method not in self.estimators:
            name = f"{self.spec or self.name} with {self.dist} errors"
            raise InputError(f"{name} is fitted by {', '.join(self.estimators)}, not by {method}")

    def laws(self, params: Floats) -> Floats:
        """Return the parameters with the fields of `Law` on the last axis.

        With no `phi`, h is a random walk.
        """
        laws = np.empty((*params.shape[:-1], len(Law._fields)))
        laws[...] = 0.0, 1.0, 0.0, 0.0, NORMAL_NU
        for column, name in enumerate(self.parameter_names):
            if name in Law._fields:
                laws[..., Law._fields.index(name)] = params[..., column]
        return laws

    def admissible(self, parameter: Parameter) -> tuple[float, float]:
        """Return the lowest and the highest value of the parameter that are safe to filter with."""
        return ADMISSIBLE.get(parameter.name.partition("_")[0], (parameter.lower, parameter.upper))

    def check_params(self, params: Floats) -> str:
        for parameter, value in zip(self.parameters, params, strict=True):
            low, high = self.admissible(parameter)
            if not low <= value <= high:
                return f"{parameter.name} must be between {low:g} and {high:g}, not {value:g}"
        return ""
