"""Models of several assets, by name. A model's files are imported only when it is used."""

from typing import NamedTuple


class Entry(NamedTuple):
    """A joint model's entry in the catalogue: its estimator, and any limit on the number of assets."""

    estimator: str  # "module:class" in `engine.estimation.multivariate`, which knows its model
    most_assets: int | None = None
    instead: str = ""  # the nearest model that takes any number


JOINT_MODELS = {
    "ccc": Entry("constant:Ccc"),
    "dcc": Entry("dcc:DccEstimator"),
    "factor-garch": Entry("factors:FactorGarch"),
    "o-garch": Entry("factors:OrthogonalGarch"),
    "msv": Entry("constant:Msv"),
    "cc-msv": Entry("constant:CcMsv"),
    "t-msv": Entry("constant:TMsv"),
    "factor-msv": Entry("factors:FactorMsv"),
    "bekk": Entry("vec:Bekk", 4, "dcc"),
    "vec": Entry("vec:DiagonalVec", 4, "dcc"),
    "gc-msv": Entry("linked_sv:GcMsv", 4, "cc-msv"),
    "gcc-msv": Entry("linked_sv:GccMsv", 4, "factor-msv"),
    "dc-msv": Entry("dc_msv:DcMsvEstimator", 2, "dcc"),
}


def too_many(name: str, assets: int) -> str:
    """Return why the model cannot take so many assets, or "" if it can."""
    entry = JOINT_MODELS[name]
    if entry.most_assets is None or assets <= entry.most_assets:
        return ""
    return f"{name} takes at most {entry.most_assets} assets, not {assets}: {entry.instead} would serve"
