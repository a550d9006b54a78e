"""`report`: a fit's findings, tables and figures as one HTML page, and as a workbook."""

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayesmig import _files, _outputs
from bayesmig._checks import probability
from bayesmig._progress import progress_bar
from bayesmig.diagnostics.backtest import Backtest
from bayesmig.errors import InputError
from bayesmig.inference.results.posterior import Posterior
from bayesmig.inference.results.result import Result
from bayesmig.report import axes, formats
from bayesmig.report.contents import Contents, Picture, Sheet, contents_of
from bayesmig.report.listing import Listing

# About as many characters of a table as fit across A4.
_WIDTH = 100


def _image(advance: Callable[[], None], picture: Picture) -> str:
    """As an image, an SVG can neither run a script nor fetch anything."""
    content = axes.rendered(picture.panels, "svg", picture.height)
    advance()
    return "data:image/svg+xml;base64," + base64.b64encode(content).decode()


def as_html(contents: Contents) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: formats.printable(str(value)),
    )
    environment.filters |= {
        "pages": lambda listing: formats.pages(listing, _WIDTH),
        "kind": lambda block: type(block).__name__,
    }
    template = (resources.files("bayesmig.report") / "page.html").read_text("utf-8")
    with progress_bar("Drawing the figures", len(contents.pictures)) as advance:
        environment.filters["image"] = partial(_image, advance)
        return environment.from_string(template).render(contents=contents)


def as_workbook(contents: Contents) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    # Text stays text, whatever it starts with.
    plain = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    findings = pd.DataFrame(contents.findings).set_index("verdict")
    with xlsxwriter.Workbook(content, plain) as book:
        bold = book.add_format({"bold": True})
        for name, listing, _ in (
            Sheet("Findings", Listing(findings, contents.title)),
            *contents.sheets,
        ):
            sheet, (names, rows) = book.add_worksheet(name), formats.records(listing)
            # The cells hold fractions, as in every output for programs.
            sheet.write_string(0, 0, listing.title.replace(" in percent", ""), bold)
            for number, row in enumerate([names, *rows], 2):
                for column, value in enumerate(row):
                    write = sheet.write_string if isinstance(value, str) else sheet.write
                    write(number, column, formats.finite(value), bold if number == 2 else None)
            sheet.freeze_panes(3, 0)
            sheet.set_column(0, len(names) - 1, 16)
    return content.getvalue()


def write_report(
    fit: Result[Any, Any],
    path: str | os.PathLike[str],
    *,
    excel: str | os.PathLike[str] | None = None,
    pds: Any = None,
    backtest: Backtest | None = None,
    prob: float = 0.9,
    all_draws: bool = False,
) -> list[str]:
    """Write a report on the fit to one HTML file, and return its findings, failures first.

    `excel` names a workbook for its tables. `pds` are a bank's own PDs, as for `Checks.own_pds`,
    and `backtest` is a result of `backtest` to include. If the model is so large that its
    predictions would take long, they rest on evenly thinned draws and the report says so;
    `all_draws` uses every draw.
    """
    if not isinstance(fit, Result):
        raise InputError(f"A report is on the result of bm.fit, not on {type(fit).__name__}.")
    if not isinstance(fit, Posterior) and (pds is not None or backtest is not None):
        raise InputError("Own PDs and backtests are for a fit of migration. Leave them out.")
    if backtest is not None and not (
        isinstance(backtest, Backtest)
        and (backtest.model, backtest._fingerprint) == (fit.model, fit.data.fingerprint)
    ):
        raise InputError("backtest must be bm.backtest's result for this fit's data and model.")
    page, book = Path(path), None if excel is None else Path(excel)
    _files.check_destinations({_outputs.REPORT: page, _outputs.WORKBOOK: book}, [pds])
    with progress_bar(f"Writing {page.name}"):
        contents = contents_of(fit, probability("prob", prob), pds, backtest, all_draws)
        html = as_html(contents)
        sheets = book and as_workbook(contents)
    _files.write_bytes(page, html.encode("utf-8", "backslashreplace"), _outputs.REPORT)
    if book and sheets:
        _files.write_bytes(book, sheets, _outputs.WORKBOOK)
    return [f"{verdict}: {text}" for verdict, text in contents.findings]
