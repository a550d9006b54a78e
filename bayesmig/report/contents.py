"""What a report holds, section by section."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from bayesmig._progress import progress_bar
from bayesmig.data.inputs.default_rates import DefaultRates
from bayesmig.data.io.options import INPUT_FILES
from bayesmig.data.reading import EXAMPLE
from bayesmig.diagnostics.backtest import Backtest
from bayesmig.diagnostics.checks import Checks, check
from bayesmig.diagnostics.curves import has_curves
from bayesmig.inference.results.posterior import Posterior, migration_fit
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.inference.results.result import Result
from bayesmig.models.migration.model import Combined
from bayesmig.models.migration.term_kinds import Role
from bayesmig.models.model import Model
from bayesmig.report import data_tables, findings, panels, plots
from bayesmig.report.axes import Draw, fan_horizons
from bayesmig.report.check_tables import backtest_table, check_table
from bayesmig.report.listing import Listing
from bayesmig.report.tables import Request, fit_table, parameter_summary
from bayesmig.report.thinning import Presented, matrix_work, thinning_note, work_of

# A longer table is in the workbook alone.
_MOST_ROWS = 120
# The horizons of the plot of PD curves, and of the PDs in today's economy.
_FAN = fan_horizons(10)
_CURRENT = (1, 2, 3)


class Picture(NamedTuple):
    description: str
    panels: Sequence[Draw]
    height: float = 3.2


class Sheet(NamedTuple):
    """A table, with its name in a workbook."""

    name: str
    listing: Listing
    on_page: bool = True


class Code(NamedTuple):
    text: str


Block = str | list[str] | Picture | Sheet | Code


@dataclass
class Contents:
    title: str
    statements: list[findings.Statement] = field(default_factory=list)
    sections: dict[str, list[Block]] = field(default_factory=dict)

    @property
    def findings(self) -> list[findings.Statement]:
        return sorted(self.statements, key=lambda one: findings.VERDICTS.index(one.verdict))

    @property
    def pictures(self) -> list[Picture]:
        return [b for blocks in self.sections.values() for b in blocks if isinstance(b, Picture)]

    @property
    def sheets(self) -> list[Sheet]:
        return [b for blocks in self.sections.values() for b in blocks if isinstance(b, Sheet)]


def _data(fit: Result[Any, Any]) -> Iterator[Block]:
    yield Code(repr(fit.data))
    yield "The rules that applied in reading:" if fit.data.notes else "No cleaning rule applied."
    yield list(fit.data.notes)
    if isinstance(fit, Posterior):
        yield Sheet("Counts", data_tables.overview(fit.data))


def _convergence(fit: Result[Any, Any], prob: float) -> Iterator[Block]:
    table = parameter_summary(fit, prob)
    kinds = table.groupby(pd.Index(table.index.str.split("[").str[0], name="variable"), sort=False)
    worst = {"parameters": kinds.size(), "largest r_hat": kinds["r_hat"].max().map("{:.3f}".format)}
    worst |= {f"smallest {n}": kinds[n].min().fillna(0).astype(int) for n in ("ess", "ess_tail")}
    stats = fit.tree.get("sample_stats")
    yield (
        f"{fit!r}. The bars are R-hat up to 1.01, and bulk and tail effective sample sizes from "
        "400." + ("" if stats is None else f" Divergences: {int(stats['diverging'].sum())}.")
    )
    yield Sheet("Convergence", Listing(pd.DataFrame(worst), "The worst of each variable"))
    parameters = Listing(table, "Parameters")
    yield Picture("The chains of the slowest parameter", panels.of_chains(fit, parameters), 2.2)
    yield Sheet("Parameters", parameters, on_page=False)


def for_report(fit: Any, all_draws: bool) -> Presented:
    """The fit, on fewer draws if the report's predictions would take long."""
    migration_fit(fit)
    if all_draws:
        return Presented.of(fit)
    work = work_of(fit, _FAN) + matrix_work(fit) + work_of(fit, _CURRENT, start="current")
    return Presented.of(fit, work)


def _migration(fit: Presented, prob: float) -> Iterator[Block]:
    def sheet(name: str, **options: Any) -> Sheet:
        return Sheet(name, fit_table(fit, Request(name.split()[0].lower(), prob=prob, **options)))

    if note := thinning_note(fit, "this section and the checks rest"):
        yield note
    if fit.data.default is not None:
        yield (
            "PDs and matrices are averaged over the future, so their bands are the uncertainty of "
            "the parameters alone. The forecast adds the cycle and sampling noise."
        )
        # One run serves the table and the plot.
        fit.pd_curve(_FAN)
        yield sheet("PD")
        yield Picture("PD curves", [lambda ax: plots.pd_fan(fit, log=True, prob=prob, ax=ax)])
        if not fit.model.terms.constant_in_time:
            yield sheet("PD current", start="current", horizons=_CURRENT)
        yield sheet("Forecast", periods=3)
    height = 1.0 + min(0.42 * len(fit.data.states), 4.5)
    yield Picture("The transition matrix", [lambda ax: plots.matrix(fit, prob=prob, ax=ax)], height)
    yield from (sheet(name)._replace(on_page=False) for name in ("Matrix", "Generator"))
    ratios = fit.model.names_with(Role.HAZARD_RATIO, fit.draws)
    by_age = panels.by_age(fit, prob)
    if ratios or by_age:
        yield sheet("Effects")
    if ratios:
        rows = sum(fit.draws[name][0, 0].size for name in ratios)
        height = min(0.9 + 0.2 * rows, 9.0)
        yield Picture("Hazard ratios", [lambda ax: plots.effects(fit, prob=prob, ax=ax)], height)
    if by_age:
        yield Picture("Hazard ratios by last move and time in grade", by_age, 2.3)
    if over_time := panels.over_time(fit, prob):
        yield Picture("The periods", over_time)


def _results(fit: Result[Any, Any], prob: float) -> Iterator[Block]:
    names = ["Matrix", "Stressed"] if "rho" in fit.draws else ["PD"]
    if isinstance(fit, RecoveryPosterior):
        names = ["LGD", *["Downturn"] * ("lgd_slope" in fit.draws), "Predictive"]
    for name in names:
        yield Sheet(name, fit_table(fit, Request(name.lower(), prob=prob)))


def _checks(checks: Checks, prob: float, pds: Any, contents: Contents) -> Iterator[Block]:
    def sheet(name: str, table: str) -> Sheet:
        listing = check_table(checks, table, prob, pds)
        return Sheet(name, listing, listing.across is not None or len(listing.frame) <= _MOST_ROWS)

    fit, data = checks.fit, checks.fit.data
    contents.statements += findings.of_checks(checks)
    yield (
        "A predictive test sets the data against posterior predictive counts; a data test holds "
        "whatever the model. The ratio is the statistic over its mean where the test's claim holds."
    )
    yield sheet("Tests", "tests")
    if data.has_cohorts:
        if len(data.periods) > 1:
            yield Picture(
                "Predictive checks by period", panels.of_checks(checks, "period", prob), 2.3
            )
        yield sheet("By grade", "grade")
        yield from (sheet(f"By {by}", by)._replace(on_page=False) for by in ("period", "cell"))
    if has_curves(fit):
        yield sheet("Curves", "curves")
        yield Picture("PD curves against default rates", panels.of_checks(checks, "curves", prob))
    if pds is not None:
        yield (own := sheet("Own PDs", "pds"))
        yield list(own.listing.frame.attrs["notes"])
        contents.statements += findings.of_own_pds(own.listing.frame)
    if data.scale.ordered and len(data.scale.grades) > 1:
        if data.default is not None:
            yield (order := sheet("Order", "order"))
            contents.statements += findings.of_order(order.listing.frame)
        yield sheet("Stability", "stability")
    yield sheet("Mobility", "mobility")
    if data.default is not None:
        yield "The weak prior is Gamma(0.1, 1) on each rate, and the flat one Gamma(1, 5)."
        yield (prior := sheet("Prior", "prior"))
        contents.statements += findings.of_prior(prior.listing.frame)
        yield Picture(
            "Prior and posterior", [lambda ax: plots.prior_posterior(fit, prob=prob, ax=ax)]
        )


def model_source(model: Model[Any]) -> str:
    """A sum of models is written as one, with the prior on its first term."""
    if isinstance(model, Combined):
        first, *others = model.parts
        return " + ".join(map(model_source, [replace(first, prior=model.prior), *others]))
    module = "bm." if type(model).__module__.startswith("bayesmig.") else ""
    return f"{module}{model.name}.from_json({model.to_json()!r})"


def script(fit: Result[Any, Any]) -> str:
    """Python that makes the fit again. Every text of the user's is in it as a literal."""
    data, run, source = fit.data, fit.run, fit.data.source
    sources: list[Any] = source.split(" with ", 1) if isinstance(data, DefaultRates) else [source]
    if "sheet" in data.options:
        sources[0] = sources[0].rsplit(", sheet ", 1)[0]
    sources[0] = data.options.get(INPUT_FILES, sources[0])
    keywords = [
        *("table" if own in ("the data frame", "the array") else repr(own) for own in sources),
        *(f"{name}={value!r}" for name, value in data.options.items() if name.isidentifier()),
    ]
    reading = f"{fit.model.reader}({', '.join(keywords)})"
    settings: dict[str, Any] = {
        "draws": fit.draws.sizes["draw"],
        "chains": fit.draws.sizes["chain"],
        "seed": run.seed,
    }
    if run.method != "prior":
        settings |= {"tune": run.tune, "method": run.method, "target_accept": run.target_accept}
    given = ", ".join(f"{name}={value!r}" for name, value in settings.items() if value is not None)
    return (
        "import bayesmig as bm\n\n"
        f"data = {'bm.example_data()' if data.source == EXAMPLE else reading}\n"
        f"model = {model_source(fit.model)}\n"
        f"post = bm.{'sample_prior' if run.method == 'prior' else 'fit'}(data, model, {given})"
    )


def _reproduction(fit: Result[Any, Any]) -> Iterator[Block]:
    yield "With the same input and these versions, this gives the same draws."
    yield Code(script(fit))
    versions = ", ".join(f"{name} {version}" for name, version in fit.run.versions.items())
    yield [f"SHA-256 of the input: {fit.data.sha256}", f"Versions: {versions}"]


def contents_of(
    fit: Any, prob: float, pds: Any, backtest: Backtest | None, all_draws: bool = False
) -> Contents:
    contents = Contents(f"{fit.model.name} model of {fit.data.source}")
    contents.statements += findings.of_fit(fit)
    sections: dict[str, Iterable[Block]] = {
        "Data and cleaning rules": _data(fit),
        "Model and priors": [Code(str(fit.model))],
        "Convergence": _convergence(fit, prob),
    }
    if isinstance(fit, Posterior):
        presented = for_report(fit, all_draws)
        sections["Results"] = _migration(presented, prob)
        sections["Checks"] = _checks(check(presented), prob, pds, contents)
    else:
        sections["Results"] = _results(fit, prob)
        shown = panels.of_table(fit, Request(prob=prob), fit_table(fit, Request(prob=prob)))
        sections["Checks"] = [Picture("The fit", shown)]
    if backtest is not None:
        contents.statements += findings.of_backtest(backtest)
        blocks: list[Block] = [
            Picture("The backtest", [lambda ax: plots.backtest(backtest, ax=ax)]),
            Sheet("Backtest scores", backtest_table(backtest, "scores", whole=True)),
            Sheet("Backtest", backtest_table(backtest, None, whole=True), on_page=False),
        ]
        if backtest.segments is not None:
            by_segment = backtest_table(backtest, "segment-scores", whole=True)
            blocks.append(Sheet("Backtest by segment", by_segment))
        sections["Backtest"] = blocks
    sections["To reproduce it"] = _reproduction(fit)
    with progress_bar("Report", len(sections)) as bar:
        for name, coming in sections.items():
            bar.title = f"Section: {name}"
            contents.sections[name] = list(coming)
            bar()
    return contents
