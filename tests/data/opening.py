"""What the tests of opening a table share."""

from bayesmig.data.io.cells import text_of
from bayesmig.data.io.options import Options
from bayesmig.data.io.sources import open_table

FORMATS = ("frame", "csv", "xlsx", "parquet")


def opened(source, **options):
    return open_table(source, Options.checked(options))


def texts(table):
    return {c.name: [text_of(c.cells[code]) for code in c.codes] for c in table.columns}


def saved(frame, folder, form, stem="data"):
    if form == "frame":
        return frame
    path = folder / f"{stem}.{form}"
    writers = {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}
    writers[form](path, index=False)
    return path
