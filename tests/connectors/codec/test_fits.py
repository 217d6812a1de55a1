"""The fit of a `parameters` record: only what can be stored and published passes."""

import json
from pathlib import Path

import pytest

from engine.base.errors import InputError
from engine.estimation.result import Fit
from tests.connectors.codec.helpers import FIT, T0, decode

OFFER = {"ts": T0, "type": "parameters", "symbol": "A"}
RELEASED = Path(__file__).parents[1] / "migrations/samples/v1/parameters.ndjson"


@pytest.mark.parametrize(
    ("fields", "hint"),
    [
        ({"n": 10**19}, "`n` must be a whole number"),
        ({"n": -1}, "`n`"),
        ({"n": 1.5}, "`n`"),
        ({"n": True}, "`n`"),
        ({"version": "1"}, "`version`"),
        ({"converged": "no"}, "true or false"),
        ({"loglik": 10**400}, "`loglik` must be a number"),
        ({"reason": ["a"]}, "`reason` must be text"),
        *(({name: "cut \ud83d"}, "surrogate") for name in ("model", "method", "dist", "reason")),
        *(({name: "x" * 201}, "longer than 200") for name in ("model", "method", "dist")),
        ({"params": {"cut \ud83d": 1}}, "surrogate"),
        ({"params": {"omega": "1"}}, "`params.omega`"),
        ({"std_errors": {"é" * 101: 1}}, "longer than 200"),
        ({"constants": dict.fromkeys(map(str, range(1001)), 0)}, "at most 1000"),
        ({"diagnostics": []}, "an object"),
    ],
)
def test_a_field_of_the_wrong_type_range_or_size_is_refused_with_its_name(fields, hint):
    forms = [{"fit": FIT | fields}, {"fit": json.dumps(FIT | fields)}, FIT | fields]
    decoded = decode("reference", OFFER | FIT, *(OFFER | form for form in forms))
    assert decoded.events["message"].to_list() == [0]
    assert decoded.rejects.select("message", "reason").rows() == [(n, "bad_value") for n in (1, 2, 3)]
    assert all(hint in detail for detail in decoded.rejects["detail"])
    with pytest.raises(InputError, match=hint):
        Fit.from_json(FIT | fields)


def test_text_of_any_script_passes_in_a_fit_that_is_itself_text():
    reason = "±2.5 \U0001f600" * 2000
    offer = OFFER | {"fit": json.dumps(FIT | {"reason": reason}, ensure_ascii=False)}
    assert Fit.from_json(json.loads(decode("reference", offer).events["fit"].item())).reason == reason


def test_a_released_parameter_file_passes_unchanged():
    lines = RELEASED.read_bytes().splitlines()
    fits = [Fit.from_json(json.loads(text)).to_json() for text in decode("reference", *lines).events["fit"]]
    assert fits and fits == [json.loads(line)["fit"] for line in lines]
