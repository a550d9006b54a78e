"""A table as CSV, as JSON, or as text for people."""

import csv
import io
import json
import math
import re
from typing import Any

import pandas as pd
from rich.cells import cell_len

from bayesmig.report.listing import Listing, years

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def _records(listing: Listing) -> tuple[list[str], list[list[Any]]]:
    frame = listing.frame.reset_index()
    columns = [frame[name].tolist() for name in frame.columns]
    if "horizon" in frame:
        horizons = [int(h) if h.is_integer() else h for h in frame["horizon"].astype(float)]
        columns[list(frame.columns).index("horizon")] = horizons
    return list(frame.columns), [list(row) for row in zip(*columns, strict=True)]


def _inert(value: Any) -> Any:
    """A spreadsheet must not take a user's label for a formula."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    if not isinstance(value, str):
        return value
    text = printable(value)
    formula = text.lstrip()[:1] in ("=", "+", "-", "@") and not re.fullmatch(r"[+-]\d+", text)
    return f"'{text}" if formula else text


def as_csv(listing: Listing) -> str:
    names, rows = _records(listing)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([names, *(map(_inert, row) for row in rows)])
    return text.getvalue()


def as_json(listing: Listing) -> str:
    """A list of records. JSON has no infinity and no NaN, so those are null."""
    names, rows = _records(listing)
    plain = (
        [None if isinstance(v, float) and not math.isfinite(v) else v for v in r] for r in rows
    )
    lines = (json.dumps(dict(zip(names, row, strict=True))) for row in plain)
    return "[\n" + ",\n".join(lines) + "\n]\n"


def figure(value: float) -> str:
    """Three significant digits, or two below 0.1."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if value == 0 or abs(value) < 1e-5:
        return f"{value:.1g}"
    digits = 3 if abs(value) >= 0.1 else 2
    rounded = float(f"{value:.{digits}g}")
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def _cell(row: dict[str, Any], unit: str) -> list[str]:
    """A value, and its band if it has one."""
    factor = 100 if unit == "percent" else 1
    if "mean" not in row:
        value = next(iter(row.values()))
        if isinstance(value, str):
            return [value]
        return [f"{value:,.0f}" if unit == "count" else figure(factor * value)]
    if row["sd"] == 0:
        return [f"{factor * row['mean']:g}", ""]
    low, high = (
        f"{row[end]:,.0f}" if unit == "count" else figure(factor * row[end])
        for end in ("lower", "upper")
    )
    return [figure(factor * row["mean"]), f"({low}, {high})"]


def _label(name: Any, value: Any) -> str:
    return years(value) if name == "horizon" else printable(str(value)).replace("\n", " ")


def _pad(text: str, width: int, *, right: bool = False) -> str:
    space = " " * (width - cell_len(text))
    return space + text if right else text + space


def _block(heading: str, cells: list[list[str]]) -> list[str]:
    """One column of the table: values flush right, their bands flush left."""
    widths = [max(map(cell_len, parts)) for parts in zip(*cells, strict=True)]
    lines = [
        " ".join(_pad(part, widths[n], right=n == 0) for n, part in enumerate(cell))
        for cell in cells
    ]
    width, plain = max(cell_len(heading), cell_len(lines[0])), len(widths) == 1
    return [_pad(line, width, right=plain) for line in (heading, *lines)]


def _blocks(listing: Listing) -> tuple[list[str], list[list[str]]]:
    """The column of row labels, and the columns of values."""
    frame = listing.frame
    index = frame.index.to_frame(index=False)
    side = [name for name in index.columns if name != listing.across]
    keys = [tuple(_label(name, index[name].iat[n]) for name in side) for n in range(len(index))]
    tops = index[listing.across] if listing.across else pd.Series([frame.columns[0]] * len(frame))
    grid: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for key, top, row in zip(keys, tops, frame.to_dict("records"), strict=True):
        heading = f"period {top}" if listing.across == "period" else _label(listing.across, top)
        grid.setdefault(heading, {})[key] = _cell(row, listing.unit)
        if listing.across is None and "ess" in row:
            grid.setdefault("ess", {})[key] = [f"{row['ess']:,.0f}"]
            grid.setdefault("r_hat", {})[key] = [f"{row['r_hat']:.3f}"]
    rows = [tuple(str(name).removesuffix("_rating") for name in side), *dict.fromkeys(keys)]
    widths = [max(map(cell_len, parts)) for parts in zip(*rows, strict=True)]
    labels = ["  ".join(map(_pad, row, widths)) for row in rows]
    return labels, [_block(top, [cells[key] for key in rows[1:]]) for top, cells in grid.items()]


def as_text(listing: Listing, width: int) -> str:
    """No figure is ever cut: columns that do not fit in `width` continue below."""
    if listing.frame.empty:
        return f"{listing.title}: none\n"
    labels, blocks = _blocks(listing)
    pages = [labels]
    for block in blocks:
        if pages[-1] is not labels and cell_len(f"{pages[-1][0]}   {block[0]}") > width:
            pages.append(labels)
        pages[-1] = [f"{left}   {right}" for left, right in zip(pages[-1], block, strict=True)]
    texts = ("\n".join(line.rstrip() for line in page) for page in pages)
    return "\n\n".join([listing.title, *texts]) + "\n"
