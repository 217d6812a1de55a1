"""The computation: output is a function of the input events and the settings.

The names in `__all__` are the public Python API (docs/python.md). Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.api.fit import FittedModel as FittedModel
    from engine.api.fit import fit as fit
    from engine.api.options import calibrate as calibrate
    from engine.api.options import fit_surface as fit_surface
    from engine.api.options import path_model as path_model
    from engine.api.pricing import implied_vol as implied_vol
    from engine.api.pricing import price_option as price_option
    from engine.api.what_if import what_if as what_if
    from engine.base.errors import InputError as InputError
    from engine.books.regression.methods import hedge_ratios as hedge_ratios
    from engine.books.what_if import Trade as Trade
    from engine.estimation.result import Fit as Fit
    from engine.options.pricing.heston import Heston as Heston
    from engine.options.pricing.merton import Merton as Merton

_MODULES = {
    "fit": "api.fit",
    "FittedModel": "api.fit",
    "Fit": "estimation.result",
    "InputError": "base.errors",
    "price_option": "api.pricing",
    "implied_vol": "api.pricing",
    "fit_surface": "api.options",
    "calibrate": "api.options",
    "path_model": "api.options",
    "Heston": "options.pricing.heston",
    "Merton": "options.pricing.merton",
    "what_if": "api.what_if",
    "Trade": "books.what_if",
    "hedge_ratios": "books.regression.methods",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'engine' has no attribute {name!r}")
    return getattr(importlib.import_module(f"engine.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
