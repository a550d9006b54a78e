from pathlib import Path
from typing import Annotated

import typer

from bayesmig.cli.flags import TABLE, Out, Values, with_flags


@with_flags(output=TABLE)
def demo(
    out: Out = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report too.")] = None,
    *,
    output: Values,
) -> None:
    """Fit S&P's counts for 1981 to 2005, which come with the package, and print PD curves."""
    from bayesmig.cli import fitting, terminal
    from bayesmig.data.reading import example_data
    from bayesmig.models.migration.model import Homogeneous
    from bayesmig.report.tables import TABLES

    request, data = fitting.request_of(output), example_data()
    terminal.check_output(output, TABLES, out=out, report=report)
    terminal.describe(data)
    posterior = fitting.fit_and_save(data, Homogeneous(), {"seed": 1}, out)
    fitting.present(posterior, request, output, strict=False)
    if report is not None:
        from bayesmig.report.writing import write_report

        write_report(posterior, report, prob=request.prob)
        terminal.say(f"Wrote {report}.")
