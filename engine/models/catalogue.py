"""Models by name. A model's file is imported only when the model is asked for."""

import difflib
import importlib
import inspect
import math
import re
from collections.abc import Iterable

from engine.base.errors import InputError
from engine.models.base import Model
from engine.models.distributions import DISTRIBUTIONS
from engine.models.multivariate.catalogue import JOINT_MODELS

MODELS: dict[str, str] = {
    "garch": "engine.models.garch.garch:Garch",
    "gjr": "engine.models.garch.garch:Gjr",
    "ewma": "engine.models.garch.ewma:Ewma",
    "tgarch": "engine.models.garch.tgarch:Tgarch",
    "egarch": "engine.models.garch.egarch:Egarch",
    "aparch": "engine.models.garch.aparch:Aparch",
    "ngarch": "engine.models.garch.ngarch:Ngarch",
    "nlarch": "engine.models.garch.nlarch:Nlarch",
    "vs-garch": "engine.models.garch.vs_garch:VsGarch",
    "st-garch": "engine.models.garch.st_garch:StGarch",
    "ann-garch": "engine.models.garch.ann_garch:AnnGarch",
    "tv-garch": "engine.models.garch.tv_garch:TvGarch",
    "ms-garch": "engine.models.garch.ms_garch:MsGarch",
    "figarch": "engine.models.garch.figarch:Figarch",
    "score-t": "engine.models.garch.score_t:ScoreT",
    "historical": "engine.models.garch.historical:Historical",
    "sv-kalman": "engine.models.sv.kalman:SvKalman",
    "sv-particle": "engine.models.sv.particle:SvParticle",
    "sv-liu-west": "engine.models.sv.liu_west:SvLiuWest",
    "sv-switching": "engine.models.sv.switching:SvSwitching",
    "sv-long-memory": "engine.models.sv.long_memory:SvLongMemory",
}
METHODS = {"garch": ("ml",), "sv": ("qml", "ml", "sml", "mcmc", "gmm", "smm", "indirect", "emm")}
LONGEST_SPEC = 200

Option = bool | int | float | str
_SPEC = re.compile(r"([a-z][a-z0-9-]*)(?:\(([^()]*)\))?")


def model_named(spec: str, dist: str | None = None, method: str | None = None) -> Model:
    """Build the model of a spec such as "gjr" or "garch(p=2,q=1,dist=t)".

    `dist` and `method`, where given, take the place of those in the spec. A wrong spec raises InputError
    with a hint.
    """
    name, texts = _parsed(spec)
    if name in JOINT_MODELS:
        raise InputError(f"{name} is a model of several assets: here choose from {', '.join(MODELS)}")
    _require(name, MODELS, "model")
    texts |= {key: text for key, text in (("dist", dist), ("method", method)) if text is not None}
    module, _, attribute = MODELS[name].partition(":")
    kind: type[Model] = getattr(importlib.import_module(module), attribute)
    defaults = {key: option.default for key, option in inspect.signature(kind).parameters.items()}
    _require(texts.get("dist", kind.dist), DISTRIBUTIONS, "error distribution")
    _require(texts.get("method", kind.method), METHODS[kind.family], f"estimator of {name}")
    if "dist" not in defaults and texts.pop("dist", kind.dist) != kind.dist:
        raise InputError(f"{name} has {kind.dist} errors only")
    chosen_method = None if "method" in defaults else texts.pop("method", None)
    for key in texts:
        _require(key, [*defaults, "method"], f"option of {name}")
    options = {key: _typed(name, key, text, defaults[key]) for key, text in sorted(texts.items())}
    try:
        model = kind(**options)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    own = [
        f"{key}={str(value).lower()}"
        for key, value in options.items()
        if key not in ("dist", "method") and value != defaults[key]
    ]
    model.spec = f"{name}({','.join(own)})" if own else name
    model.method = chosen_method or model.method
    model.require(model.method)
    return model


def joint_model_named(spec: str, besides: Iterable[str] = ()) -> str | None:
    """Return the name in `spec` if it is a model of several assets, or None for another known name.

    The other known names are the single-asset models and `besides`. An unknown name raises InputError.
    """
    name, texts = _parsed(spec)
    _require(name, [*MODELS, *JOINT_MODELS, *besides], "model")
    if name in JOINT_MODELS and texts:
        raise InputError(f"{name} takes no options")
    return name if name in JOINT_MODELS else None


def _parsed(spec: str) -> tuple[str, dict[str, str]]:
    found = _SPEC.fullmatch("".join(spec.lower().split())) if len(spec) <= LONGEST_SPEC else None
    pairs = [item.partition("=") for item in (found[2] or "").split(",") if item] if found else []
    if not found or not all(key and text for key, _, text in pairs):
        raise InputError(f"{spec[:LONGEST_SPEC]!r} is not a model: write it like gjr or garch(p=2,dist=t)")
    texts = {key: text.strip("'\"") for key, _, text in pairs}
    if len(texts) < len(pairs):
        raise InputError(f"{spec!r} gives an option twice")
    return found[1], texts


def _require(word: str, choices: Iterable[str], what: str) -> None:
    known = list(dict.fromkeys(choices))
    if word not in known:
        close = difflib.get_close_matches(word, known, n=1)
        hint = f"did you mean {close[0]!r}? Choose" if close else "choose"
        raise InputError(f"unknown {what} {word!r}: {hint} from {', '.join(known)}")


def _typed(name: str, key: str, text: str, default: object) -> Option:
    """Convert an option's text to the type of its default. A default of None stands for a number."""
    if isinstance(default, str):
        return text
    try:
        if isinstance(default, bool):
            return {"true": True, "false": False}[text]
        number = int(text) if isinstance(default, int) else float(text)
        if math.isfinite(number):
            return number
    except (KeyError, ValueError):
        pass
    wanted = {bool: "true or false", int: "a whole number"}.get(type(default), "a number")
    raise InputError(f"{name}: {key} must be {wanted}, not {text!r}")
