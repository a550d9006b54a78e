"""Flags that several commands share, each declared once."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

# Exit statuses.
BAD_INPUT, STRICT_FAILED = 2, 3

Values = dict[str, Any]
Command = Callable[..., None]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the fit here, as netCDF.")]
Data = Annotated[
    list[Path], typer.Argument(help="Histories, counts or a matrix. Several files are read as one.")
]
Saved = Annotated[Path, typer.Argument(help="A fit that --out saved.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 3 if the fit has not converged.")]


@dataclass(frozen=True)
class Flag:
    name: str
    metavar: str
    help: str
    kind: Any = str
    default: Any = None
    # Called with the value before the other flags are read.
    first: Callable[..., Any] | None = None

    def parameter(self, panel: str) -> inspect.Parameter:
        option = typer.Option(
            "--" + self.name.replace("_", "-"),
            help=self.help,
            metavar=self.metavar or None,
            rich_help_panel=panel,
            callback=self.first,
            is_eager=self.first is not None,
        )
        kind = self.kind if self.default is not None else self.kind | None
        return inspect.Parameter(
            self.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=self.default,
            annotation=Annotated[kind, option],
        )


FILE = (
    Flag("columns", "ROLE=NAME,...", "Which column holds what, as in rating=Grade.", list[str]),
    Flag("where", "COLUMN=VALUE", "Read these rows alone. It can be repeated.", list[str]),
    Flag("transpose", "", "The table's rows and columns are the other way round.", bool, False),
    Flag("sheet", "NAME", "A workbook's sheet, by name or by number from 1."),
    Flag("rows", "3-9", "The rows that hold the table."),
    Flag("encoding", "NAME", "The text's encoding, such as cp1250."),
    Flag("decimal", "MARK", "The decimal mark: a point or a comma."),
)


def of_second_file(name: str, flags: tuple[Flag, ...] = FILE) -> tuple[Flag, ...]:
    """The flags of the file that `--name` gives: `--name-sheet` and so on."""
    return tuple(
        replace(own, name=f"{name}_{own.name}", help=f"{own.help} For --{name}.") for own in flags
    )


_DATE_FORMAT = Flag(
    "date_format", "FORMAT", "day-first, month-first, a pattern such as %d/%m/%Y, or a unit."
)
_MACRO_FILE = (
    replace(FILE[0], help="The periods' columns, as in period=Date or year=Y,quarter=Q."),
    replace(_DATE_FORMAT, help="day-first, month-first, or a pattern such as %d/%m/%Y."),
    *FILE[1:],
)
READING = (
    Flag("id_column", "NAMES", "The obligor's column; several with commas between.", list[str]),
    Flag("date_column", "NAME", "The column of dates, or of a count table's periods."),
    Flag("rating_column", "NAME", "The column of ratings."),
    Flag("group", "COLUMN", "Segments, such as sectors, to pool partly."),
    Flag("covariates", "A,B", "Columns of obligors' covariates."),
    Flag("states", "A,B,C,D", "The scale, best first."),
    Flag("default", "STATE", "The default state, or none."),
    Flag("exits", "A,B", "Absorbing states beside default, such as Prepaid; or none."),
    Flag("drop_empty", "", "Leave out the grades that have no obligors.", bool, False),
    Flag("allow", "A:B,B:D", "The only moves that one jump can make."),
    Flag("mapping", "OLD:NEW,...", "Labels to rename or merge."),
    Flag("fold_notches", "", "Fold notches into letter grades.", bool, False),
    Flag("observed", "HOW", "snapshots or actions."),
    Flag("censor", "WHEN", "last-row or end: until when an obligor of actions is followed."),
    Flag("default_time", "HOW", "exact or interval, for snapshots."),
    _DATE_FORMAT,
    Flag("period", "LENGTH", "Cut histories by year, quarter or month."),
    Flag("begin", "DATE", "Leave out what came before."),
    Flag("end", "DATE", "Leave out what came after; actions hold until then."),
    Flag("interval", "YEARS", "The span of a matrix or count table.", float),
    Flag("obligors", "N", "Obligors in each grade of a matrix: N, or N,N,..."),
    Flag("withdrawn", "HOW", "censor, proportional, conservative, liberal or stay."),
    Flag("values", "KIND", "counts, fractions or percent."),
    *FILE,
)
SEED = Flag("seed", "N", "The same seed gives the same draws.", int)
SAMPLING = (
    Flag("method", "NAME", "gibbs (gibbs-paths, gibbs-counts) or nuts."),
    Flag("draws", "N", "Draws kept in each chain.", int, 1000),
    Flag("chains", "N", "The number of chains.", int, 4),
    Flag("tune", "N", "Warm-up draws in each chain.", int),
    Flag(
        "target_accept",
        "P",
        "For NUTS; nearer 1, shorter steps. By default it rises at need.",
        float,
    ),
    SEED,
)
SCHEDULER = Flag("scheduler", "ADDRESS", "A Dask cluster to work on, as in tcp://host:8786.")
RUNNING = (Flag("workers", "N", "Local workers; by default, as many as pay.", int), SCHEDULER)
MACRO = (
    Flag("macro", "FILE", "Macro covariates by period or date."),
    Flag("macro_series", "A,B", "The columns to use; NAME:COLUMN renames one. All if left out."),
    Flag("macro_lag", "N", "In periods of the data: one for all, or pairs as in gdp:1."),
    *of_second_file("macro", _MACRO_FILE),
)
MODEL_JSON = Flag(
    "model_json", "TEXT", "Any model, as --print-config or Python's to_json gives it."
)
MODEL = (
    Flag(
        "model",
        "NAME",
        "auto, homogeneous, time-changed, cycle, regime, segments, path-dependent, momentum or "
        "semi-markov. Join terms with a plus, as in cycle+segments+path-dependent.",
    ),
    Flag("clock", "NAME", "gamma, inverse-gaussian, tempered-stable, stable or compound-poisson."),
    *MACRO,
    Flag("regimes", "N", "The number of regimes; 2 if left out.", int),
    Flag("known", "2001,2002", "The periods of the worst regime; or pairs, as in 2001:2,2004:1."),
    Flag("phases", "N", "The phases in each grade, for semi-markov; 2 if left out.", int),
    Flag("prior_shape", "X", "A Gamma prior's shape: one, or one for each grade. 1 if left out."),
    Flag("prior_rate", "X", "A Gamma prior's rate, in obligor-years. 5 if left out."),
    Flag("prior_matrix", "FILE", "An outside matrix to centre the prior on."),
    Flag("prior_weight", "YEARS", "Obligor-years in each grade that the outside matrix counts as."),
    MODEL_JSON,
)
FORMAT = Flag("format", "FORMAT", "table, csv or json.", str, "table")
PROB = Flag("prob", "P", "The share of the draws inside a band.", float, 0.9)
PLOT = Flag("plot", "FILE", "Draw the result too: a .png, .svg or .pdf.", Path)
PDS = Flag("pds", "FILE", "Your own one-year PDs: the columns rating and pd.")
PDS_READING = (Flag("values", "UNIT", "The unit of --pds: fractions, percent or bps."), *FILE)
INITIAL_AUC = Flag("initial_auc", "X", "The AUC at the initial validation, to test against.", float)
CONFIDENCE = Flag(
    "confidence", "P", "Of margins of conservatism and most prudent PDs; 0.9 if left out.", float
)
QUANTILE = Flag(
    "quantile",
    "P",
    "The cycle's quantile; 0.95 for a downturn LGD, 0.995 for a stressed matrix.",
    float,
)
HORIZONS = Flag("horizons", "1,5,10", "In years, for pd and matrix.")
MEASURE = Flag("measure", "NAME", "cumulative, marginal or forward, for pd.", str, "cumulative")
SCENARIO = (
    Flag("scenario", "FILE", "The macro covariates' path in the next periods."),
    Flag("scenario_series", "NAME:COLUMN,...", "Each covariate's column, if its name differs."),
    *of_second_file("scenario", _MACRO_FILE),
)
PORTFOLIO = (
    Flag("as_of", "DATE", "The portfolio's date, from which its other dates count."),
    Flag("date_format", "FORMAT", "day-first, month-first, or a pattern such as %d/%m/%Y."),
    *FILE,
)
DISCOUNT = Flag("discount_rate", "R", "Yearly, as in 0.05.", float, 0.0)
ALL_DRAWS = Flag(
    "all_draws", "", "Predict from every draw, even if the model is very large.", bool, False
)
TABLE = (
    Flag(
        "table",
        "NAME",
        "pd (the default), matrix, generator, parameters, effects, forecast or expected-loss.",
    ),
    HORIZONS,
    MEASURE,
    Flag(
        "start",
        "NAME",
        "long-run, current, a regime's number, a phase, or a state such as downgraded:0.5.",
        str,
        "long-run",
    ),
    *SCENARIO,
    Flag("segment", "NAME", "One segment alone, or all for the whole."),
    Flag("at", "NAME:X,...", "Values of the obligors' covariates."),
    Flag("periods", "N", "Periods to forecast.", int, 1),
    Flag("recovery", "FIT", "For expected-loss: a saved fit of recoveries, or a recovery rate."),
    Flag("recovery_group", "NAME", "The group whose LGD counts.", str, "all"),
    Flag("exposure", "X", "One number, or one for each year; the last goes on.", str, "1"),
    DISCOUNT,
    QUANTILE,
    PROB,
    FORMAT,
    PLOT,
    ALL_DRAWS,
)


def with_flags(**groups: tuple[Flag, ...]) -> Callable[[Command], Command]:
    """Give a command groups of flags. It receives each group's values as one dictionary."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            grouped = {
                name: {flag.name: given.pop(flag.name) for flag in flags}
                for name, flags in groups.items()
            }
            command(**given, **grouped)

        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        shared = [f.parameter(name.capitalize()) for name, flags in groups.items() for f in flags]
        run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in [*own, *shared]}
        return run

    return decorate
