"""One table of text in the other formats that a user might have it in."""

import csv
import io

import openpyxl
import pandas as pd

FORMATS = ("csv", "semicolon", "xlsx", "parquet", "frame")


def _typed(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def in_format(text, form, folder):
    rows = list(csv.reader(io.StringIO(text)))
    path = folder / f"table.{form}"
    if form == "csv":
        path.write_text(text, "utf-8")
    elif form == "semicolon":
        lines = (";".join(cell.replace(".", ",") for cell in row) for row in rows)
        path.write_text("\r\n".join(lines), "utf-16")
    elif form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([_typed(cell) for cell in row])
        book.save(path)
    elif form == "parquet":
        pd.read_csv(io.StringIO(text)).to_parquet(path)
    else:
        return pd.read_csv(io.StringIO(text))
    return path
