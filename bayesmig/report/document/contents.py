"""What a report holds, section by section."""

from collections.abc import Iterable
from typing import Any

from bayesmig._progress import progress_bar
from bayesmig.diagnostics.checks import Checks, check
from bayesmig.inference.results.posterior import Posterior, migration_fit
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.report.document import first_page, results, testing
from bayesmig.report.document.blocks import Block, Brief, Code, Contents, Definitions
from bayesmig.report.document.glossary import GLOSSARY, REFERENCES
from bayesmig.report.findings import estimation
from bayesmig.report.findings.finding import Finding

Sections = dict[str, Iterable[Block]]


def _of_migration(checks: Checks, brief: Brief) -> Sections:
    changes: Iterable[Block] = ()
    if brief.previous is not None:
        previous = migration_fit(results.for_report(brief.previous, brief.all_draws))
        changes = results.of_changes(checks.fit, previous)
    return {
        "Changes since the previous fit": changes,
        "Calibration: the model against the defaults": testing.of_defaults(checks, brief),
        "Your own PDs": testing.of_own_pds(checks, brief),
        "Backtest": testing.of_backtest(brief.backtest),
        "The model's assumptions": testing.of_assumptions(checks, brief),
        "Discriminatory power": testing.of_ranking(checks, brief),
        "Concentration and stability": testing.of_stability(checks, brief),
        "Long-run averages and conservatism": testing.of_conservatism(checks, brief),
        "Sensitivity to the prior": testing.of_prior(checks, brief),
    }


def contents_of(fit: Any, brief: Brief) -> Contents:
    title = brief.title or f"Validation report: {fit.model.name} model"
    contents = Contents(title, first_page.facts(fit, brief), found=[*estimation.of_fit(fit)])
    sections: Sections = {"Data and cleaning rules": results.of_data(fit)}
    checks = None
    if isinstance(fit, Posterior):
        presented = results.for_report(fit, brief.all_draws)
        checks = check(presented)
        sections["Results"] = results.of_migration(presented, brief.prob)
        sections |= _of_migration(checks, brief)
    else:
        sections["Results"] = results.of_other_fit(fit, brief.prob)
        if isinstance(fit, RecoveryPosterior):
            sections["Your estimated LGDs"] = testing.of_lgds(check(fit), brief)
    sections |= {
        "Model and priors": [Code(str(fit.model))],
        "To reproduce it": results.of_reproduction(fit),
        "Sampler diagnostics": results.of_sampler(fit, brief.prob),
        "Glossary": [Definitions(GLOSSARY)],
        "References": [REFERENCES],
    }
    with progress_bar("Report", len(sections)) as bar:
        for name, coming in sections.items():
            bar.title = f"Section: {name}"
            blocks = list(coming)
            contents.found += [block for block in blocks if isinstance(block, Finding)]
            if any(not isinstance(block, Finding) for block in blocks):
                contents.sections[name] = [b for b in blocks if not isinstance(b, Finding)]
            bar()
    if checks is not None and fit.data.default is not None:
        first_page.pd_table(checks, contents, brief.prob)
    elif checks is None:
        contents.summary = contents.sections["Results"].pop(0)  # type: ignore[assignment]
    tested = {"Tests", "Curves"} & {sheet.name for sheet in contents.sheets}
    contents.conclusion = first_page.conclusion(contents, tested=bool(tested))
    contents.scope = first_page.scope(fit, contents, brief)
    return contents
