"""`riskfeed fit`: estimate a model from files."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from connectors.cli.common import Config, Sets, configure, progress

if TYPE_CHECKING:
    from connectors.app.fit.samples import Sample
    from engine.estimation.fit_report import FitReport


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Files of prices, or of returns with --returns.")
    ],
    model: Annotated[
        str,
        typer.Option(
            metavar="M",
            help='The model to fit, such as "gjr" or "garch(p=2)", or "dcc" for all series together; '
            '"auto" chooses by BIC.',
        ),
    ],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="E",
            help="The estimator: ml, or for stochastic volatility also qml, sml, mcmc, gmm, smm, "
            "indirect or emm.",
        ),
    ] = None,
    dist: Annotated[
        str | None, typer.Option(metavar="D", help="The error distribution: normal, t, skew-t or ged.")
    ] = None,
    mean: Annotated[
        Literal["zero", "constant"], typer.Option(help="The model of the returns' mean.")
    ] = "zero",
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="C", help="A symbol or column to fit; by default all. Repeatable."),
    ] = None,
    returns: Annotated[
        bool,
        typer.Option("--returns", help="Read the values as returns, in their own units. They need no times."),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each fit.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the volatility and a QQ plot in this .html or .svg file."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a parameter file for `replay` and `feed`.")
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Offer the parameters to the running service.")
    ] = False,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Estimate a model for each series in the files, in parallel, or a model of several for them all."""
    from connectors.app.fit import tables
    from connectors.app.fit.each import FitOutputs, fit_each
    from engine.estimation.fit_report import FitRequest
    from engine.estimation.selection import AUTO
    from engine.models.catalogue import joint_model_named

    settings, joint = configure(config, sets), joint_model_named(model, besides=[AUTO])
    request = FitRequest(joint or model, dist, method, mean, settings.seed, with_path=plot is not None)
    outputs, columns = FitOutputs(plot, out, publish), column or ()
    if joint:
        from connectors.app.fit.joint import fit_together
        from connectors.render.labels import listed

        names, fit = fit_together(files, settings, request, outputs, columns=columns, are_returns=returns)
        print(_json({"symbols": names} | fit.to_json()) if as_json else tables.of_several(listed(names), fit))
        return

    def show(found: "list[tuple[Sample, FitReport]]") -> None:
        if as_json:
            print(*(_json(_json_object(*each)) for each in found), sep="\n")
        else:
            print(tables.in_full(*found[0]) if len(found) == 1 else tables.in_brief(found))

    fit_each(
        files,
        settings,
        request,
        outputs,
        show,
        columns=columns,
        are_returns=returns,
        config=config,
        progress=progress,
    )


def _json(value: dict[str, Any]) -> str:
    return json.dumps(value, allow_nan=False)


def _json_object(sample: "Sample", report: "FitReport") -> dict[str, Any]:
    rivals = {"candidates": [rival.to_json() for rival in report.rivals]} if report.rivals else {}
    return {"symbol": sample.symbol} | report.fit.to_json() | rivals
