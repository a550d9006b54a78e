from pathlib import Path
from typing import Annotated

import typer

from bayesmig.cli.flags import ALL_DRAWS, PDS, PDS_READING, PROB, Flag, Saved, Values, with_flags

_CONTENTS = (
    Flag("excel", "FILE", "Write the tables to this workbook too.", Path),
    PDS,
    Flag("backtest_first", "PERIOD", "Include a backtest from this period on."),
    PROB,
    ALL_DRAWS,
)


@with_flags(contents=_CONTENTS, reading=PDS_READING)
def report(
    file: Saved,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "report.html"
    ),
    *,
    contents: Values,
    reading: Values,
) -> None:
    """Write a validation report on a saved fit: one HTML file that needs no network."""
    from bayesmig import _files, _outputs
    from bayesmig.cli import arguments, terminal
    from bayesmig.diagnostics.backtest import backtest
    from bayesmig.diagnostics.checks import check
    from bayesmig.report.contents import for_report
    from bayesmig.report.writing import write_report
    from bayesmig.workflow import load

    destinations = {_outputs.REPORT: out, _outputs.WORKBOOK: contents["excel"]}
    _files.check_destinations(destinations, [file, contents["pds"]])
    fit, first = load(file), contents.pop("backtest_first")
    checks = contents["pds"] and check(for_report(fit, contents["all_draws"]))
    contents["pds"] = arguments.own_pds_table(checks, contents["pds"], reading)
    if first is not None:
        with terminal.warnings_said():
            contents["backtest"] = backtest(
                fit.data, fit.model, first=first, prob=contents["prob"], seed=fit.seed
            )
    for finding in write_report(fit, out, **contents):
        terminal.say(finding)
    terminal.say(f"Wrote {out}.")
