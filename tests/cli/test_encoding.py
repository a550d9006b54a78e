"""Output where the console's encoding is not UTF-8, as in a redirected Windows shell."""

import io
import json
import sys

import pandas as pd
import pytest

from bayesmig.cli.main import main

STATES = ["Łódź", "Köln", "評"]
COUNTS = "from,Łódź,Köln,評,D\nŁódź,180,10,8,2\nKöln,5,185,7,3\n評,1,9,60,10\n"


@pytest.fixture
def run(write, monkeypatch):
    """Gives the bytes of standard output and of standard error."""

    def run(command, *flags, encoding="cp1252"):
        # These are the error handlers that Python starts with.
        out = io.TextIOWrapper(io.BytesIO(), encoding, "strict")
        err = io.TextIOWrapper(io.BytesIO(), encoding, "backslashreplace", write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            with pytest.raises(SystemExit, match="0"):
                main([command, str(write(COUNTS, "Łódź.csv")), *flags])
        out.flush()
        return out.buffer.getvalue(), err.buffer.getvalue()

    return run


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp932", "utf-8"])
def test_csv_and_json_are_utf8_on_any_console(run, encoding):
    out, _ = run("estimate", "--format", "csv", encoding=encoding)
    assert list(pd.read_csv(io.BytesIO(out), encoding="utf-8")["rating"].unique()) == STATES
    out, _ = run("estimate", "--format", "json", encoding=encoding)
    assert {row["rating"] for row in json.loads(out)} == set(STATES)


@pytest.mark.parametrize("table", ["pd", "matrix"])
def test_a_table_escapes_what_the_console_lacks_and_stays_aligned(run, table):
    out, err = run("estimate", "--table", table)
    lines = out.decode("cp1252").splitlines()[2:]
    assert [line.split()[0] for line in lines[1:4]] == [r"\u0141ód\u017a", "Köln", r"\u8a55"]
    assert len(set(map(len, lines))) == 1
    assert b"PYTHONIOENCODING=utf-8" in err
    assert r"\u0141ód\u017a.csv" in err.decode("cp1252")


def test_a_console_that_has_the_letters_gets_them(run):
    out, err = run("inspect", encoding="utf-8")
    assert all(state in out.decode() for state in STATES)
    assert not err
