"""The public API's docstrings describe every parameter, and their examples run."""

import doctest
import inspect
import re

import pytest

import engine
from engine.api.fit import Risk
from engine.books.regression.methods import HedgeRatios
from engine.options.pricing.black import Greeks
from engine.options.pricing.simulated import SimulatedModel
from engine.options.surfaces.surface import Surface

EXPORTED = [getattr(engine, name) for name in engine.__all__ if name != "InputError"]
RETURNED = [Risk, Greeks, HedgeRatios, Surface, SimulatedModel]
METHODS = [
    engine.FittedModel.params.fget,
    engine.FittedModel.update,
    engine.FittedModel.risk,
    engine.FittedModel.volatility,
    engine.Fit.to_json,
    engine.Fit.from_json,
    Surface.implied_vol,
    Surface.local_vol,
    Surface.forward,
]


def name_of(public):
    return public.__qualname__


def entries(public, heading):
    """Return the names that a section of the docstring describes, in order."""
    section = re.search(rf"^{heading}:\n((?: {{4}}.*\n?)+)", inspect.getdoc(public) or "", re.MULTILINE)
    return re.findall(r"^ {4}(\w+): \S", section[1], re.MULTILINE) if section else []


@pytest.mark.parametrize("public", EXPORTED + RETURNED, ids=name_of)
def test_every_public_function_and_class_has_an_example_that_runs(public):
    # With no globals, an example has only the names that it imports itself.
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(public) or "", {}, name_of(public), None, 0)
    assert test.examples, "the docstring has no example"
    report = []
    failed = doctest.DocTestRunner(verbose=False).run(test, out=report.append).failed
    assert not failed, "".join(report)


@pytest.mark.parametrize("public", EXPORTED + RETURNED + METHODS, ids=name_of)
def test_a_public_docstring_describes_exactly_the_parameters_of_its_signature(public):
    parameters = [name for name in inspect.signature(public).parameters if name != "self"]
    assert inspect.getdoc(public)
    assert (entries(public, "Args") or entries(public, "Attributes")) == parameters
