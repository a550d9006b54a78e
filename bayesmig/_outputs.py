"""The kinds of file that bayesmig writes, and how each is told from somebody else's file.

The first release marked none of them but fits, so the others are known by their make-up.
"""

import io
import re
import zipfile
from collections.abc import Callable
from typing import NamedTuple

# In the metadata of a plot or a workbook.
MAKER = "bayesmig"
_PNG = b"\x89PNG\r\n\x1a\n"


class Output(NamedTuple):
    name: str
    # The usual one first.
    endings: tuple[str, ...]
    is_ours: Callable[[bytes], bool]


def _is_fit(content: bytes) -> bool:
    # HDF5 keeps an attribute's name as plain text.
    return content.startswith(b"\x89HDF") and b"bayesmig_format" in content


def _is_report(content: bytes) -> bool:
    marks = b"default-src 'none'; img-src data:", b"import bayesmig as bm"
    return content.startswith(b"<!doctype html>") and all(mark in content for mark in marks)


def _is_workbook(content: bytes) -> bool:
    """One that has since been saved from a spreadsheet program holds the user's work."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            properties = archive.read("docProps/app.xml")
            marked = b"<dc:creator>%b<" % MAKER.encode() in archive.read("docProps/core.xml")
    except Exception:
        # A damaged or encrypted archive raises errors of many kinds.
        return False
    sheets = re.findall(rb"<vt:lpstr>(.*?)</vt:lpstr>", properties)
    from_xlsxwriter = b"<AppVersion>12.0000<" in properties
    unmarked = sheets[1:2] == [b"Findings"] and b"Convergence" in sheets
    return from_xlsxwriter and (marked or unmarked)


def _is_run_info(content: bytes) -> bool:
    return content.startswith(b'{\n  "bayesmig_run_info": ')


def _is_plot(content: bytes) -> bool:
    """The first release's are 7 inches wide, and lack the date or maker that Matplotlib adds."""
    maker = MAKER.encode()
    if content.startswith(_PNG):
        header = content.partition(b"IDAT")[0]
        width, pixels_per_metre = (910).to_bytes(4), (5118).to_bytes(4)
        unmarked = b"IHDR" + width in header and b"pHYs" + pixels_per_metre in header
        return b"Software\0" + maker in header or (unmarked and b"tEXt" not in header)
    if content.startswith(b"%PDF"):
        unmarked = b"/MediaBox [ 0 0 504 " in content and b"(Matplotlib pdf backend" in content
        return b"/Creator (%b)" % maker in content or (unmarked and b"/CreationDate" not in content)
    header = content.partition(b"</metadata>")[0]
    unmarked = b'width="504pt"' in header and b"<cc:Work>" in header and b"<dc:date>" not in header
    return content.startswith(b"<?xml") and (b"<dc:title>%b<" % maker in header or unmarked)


FIT = Output("fit", (".nc", ".nc4", ".netcdf", ".h5", ".hdf5"), _is_fit)
REPORT = Output("report", (".html", ".htm"), _is_report)
WORKBOOK = Output("workbook", (".xlsx",), _is_workbook)
PLOT = Output("plot", (".png", ".svg", ".pdf"), _is_plot)
RUN_INFO = Output("record of a run", (".json",), _is_run_info)

# Endings that promise a format. Any other, or none, can name any output.
KNOWN_ENDINGS = frozenset(
    {ending for output in (FIT, REPORT, WORKBOOK, PLOT) for ending in output.endings}
    | {".csv", ".tsv", ".txt", ".json", ".xml", ".parquet", ".feather", ".pkl", ".pickle"}
    | {".xls", ".xlsm", ".xlsb", ".ods", ".doc", ".docx", ".pptx", ".md", ".py", ".ipynb"}
    | {".jpg", ".jpeg", ".gif", ".zip", ".gz"}
)
