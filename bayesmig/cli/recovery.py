from pathlib import Path
from typing import Annotated

import typer

from bayesmig.cli import flags
from bayesmig.cli.flags import Flag, Out, Strict, Values, with_flags

_READING = (
    Flag("column", "NAME", "The column of recoveries, or of their means."),
    Flag("lgd", "", "The column holds losses, not recoveries.", bool, False),
    Flag("group", "COLUMN", "Pool these groups partly, as by seniority or collateral."),
    Flag("covariates", "A,B", "Columns whose effects are estimated."),
    Flag("period_column", "NAME", "The period of default."),
    Flag("default_rate_column", "NAME", "The period's default rate, which ties LGD to the cycle."),
    Flag("values", "KIND", "fractions, percent, or amounts to divide by the exposure."),
    Flag("cap", "", "Set values outside 0 to 1 to those ends.", bool, False),
    *flags.FILE,
)
_MODEL = (
    Flag("match", "HOW", "likelihood or moments; by default the first, if it keeps the mean."),
    Flag("cycle", "FIT", "A saved fit of the cycle model, whose default clock LGD is tied to."),
    Flag("mean_prior", "1,1", "The Beta prior on a partial loss's mean."),
    Flag("precision_prior", "1,0.1", "The Gamma prior on its precision: shape and rate."),
    Flag("mass_prior", "1,1,1", "The Dirichlet prior on no loss, a partial and a total loss."),
    flags.MODEL_JSON,
)
_TABLE = (
    Flag("table", "NAME", "lgd (the default), recovery, downturn, predictive or parameters."),
    flags.QUANTILE,
    flags.PROB,
    flags.FORMAT,
    flags.PLOT,
)


@with_flags(reading=_READING, modelling=_MODEL, sampling=flags.SAMPLING, output=_TABLE)
def recovery(
    file: Annotated[list[Path], typer.Argument(help="One row a loan, or summaries.")],
    out: Out = None,
    strict: Strict = False,
    *,
    reading: Values,
    modelling: Values,
    sampling: Values,
    output: Values,
) -> None:
    """Fit recoveries, and print the expected LGD or another table with credible bands."""
    from bayesmig.cli import arguments, fitting, terminal
    from bayesmig.data.inputs.recovery_reading import read_recoveries
    from bayesmig.models.recovery.model import Recovery
    from bayesmig.report.tables import RECOVERY_TABLES
    from bayesmig.workflow import load

    request, cycle = fitting.request_of(output), modelling["cycle"]
    if modelling["model_json"] is not None:
        model = fitting.model_from_json(modelling, Recovery)
    else:
        priors: Values = {
            name: arguments.numbers("--" + name.replace("_", "-"), text)
            for name, text in modelling.items()
            if name.endswith("_prior") and text is not None
        }
        model = Recovery(match=modelling["match"], cycle=cycle and load(cycle), **priors)
    terminal.check_output(output, RECOVERY_TABLES, file, cycle, out=out)
    reading["lgd"] = reading["lgd"] or None
    data = read_recoveries(file, **reading)
    terminal.describe(data)
    fitting.present(
        fitting.fit_and_save(data, model, sampling, out), request, output, strict=strict
    )
