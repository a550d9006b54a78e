import io
import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import bayesmig as bm
from tests.support import SMALL

FIGURES = "mean,sd,median,lower,upper,prob,mcse,ess,ess_tail,r_hat"


@pytest.mark.parametrize(
    ("table", "header"),
    [
        ("pd", f"rating,horizon,{FIGURES},kind"),
        ("matrix", f"from_rating,to_rating,{FIGURES},kind"),
        ("generator", f"from_rating,to_rating,{FIGURES}"),
        ("parameters", f"parameter,{FIGURES}"),
        ("forecast", f"period,rating,{FIGURES},kind"),
    ],
)
def test_show_prints_what_fit_printed(cli, write, tmp_path, table, header):
    for form in ("table", "json", "csv"):
        flags = ("--table", table, "--format", form)
        fitted = cli("fit", write(SMALL), "--draws", 200, "--out", tmp_path / "fit.nc", *flags)
        assert fitted.code == 0
        assert cli("show", tmp_path / "fit.nc", *flags) == fitted
    assert fitted.out.splitlines()[0] == header


def test_the_command_and_the_library_agree_to_the_last_digit(cli, write):
    flags = ("--prior-shape", 2, "--prior-rate", "7,9", "--horizons", "0.5,3", "--prob", 0.8)
    model = bm.Homogeneous(bm.GammaPrior(2, [7, 9]))
    expected = bm.summary(bm.fit(write(SMALL), model, seed=3).pd_curve([0.5, 3]), 0.8)
    text = cli("fit", write(SMALL), "--seed", 3, *flags, "--format", "csv").out
    figures = [[float(cell) for cell in line.split(",")[2:-1]] for line in text.splitlines()[1:]]
    assert figures == expected.to_numpy().tolist()
    records = json.loads(cli("fit", write(SMALL), "--seed", 3, *flags, "--format", "json").out)
    assert [record["upper"] for record in records] == expected["upper"].tolist()


def test_a_forecast_adds_up_to_all(cli):
    table = pd.read_csv(io.StringIO(cli("demo", "--table", "forecast", "--format", "csv").out))
    assert table["rating"].iloc[-1] == "all"
    assert table["mean"].iloc[-1] == pytest.approx(table["mean"].iloc[:-1].sum())


def test_strict_exits_with_3_and_still_prints(cli, write):
    assert cli("fit", write(SMALL), "--seed", 1, "--strict").code == 0
    code, out, err = cli("fit", write(SMALL), "--draws", 20, "--strict")
    assert (code, "Cumulative PD" in out, "has not converged" in err) == (3, True, True)


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (SMALL.replace("7", "-7"), [], ["data.csv, row 3, column 'B'", "negative"]),
        (SMALL.replace("7", ""), [], ["data.csv, row 3, column 'B'", "empty"]),
        (SMALL.replace("7", "NA"), [], ["data.csv, row 3, column 'B'", "empty"]),
        (SMALL.replace("7", "seven"), [], ["row 3", "not a number"]),
        (SMALL.replace("7", "7.5"), [], ["row 3", "not a whole number"]),
        (SMALL.replace("\nB", "\nBB"), [], ["BB has no column", "B has no row"]),
        (SMALL, ["--allow", "A:B,B:D"], ["row 3", "from B to A", "--allow"]),
        (SMALL + "D,3,0,1\n", [], ["may be a grade", "--default D"]),
        ("", [], ["data.csv is empty"]),
        ("\n \n", [], ["no data"]),
        ("from,A,B,D\n", [], ["no rows"]),
        ("from,A,B,D\nA,90.5,9,0.5\nB,10,80,10\n", [], ["probabilities", "--obligors"]),
        ("from,A,B,D\nA,90,9,1\nB,10,80,10\n", [], ["percent", "--obligors"]),
        (SMALL, ["--draws", "many"], ["--draws"]),
        (SMALL, ["--draws", "0"], ["draws must be"]),
        (SMALL, ["--nonsense"], ["--nonsense"]),
        (SMALL, ["--horizons", "1;5"], ["--horizons"]),
        (SMALL, ["--prob", "90"], ["--prob", "0.9"]),
        (SMALL, ["--interval", "nan"], ["--interval"]),
        (SMALL, ["--table", "matrx"], ["Did you mean matrix"]),
        (SMALL, ["--model", "best"], ["homogeneous"]),
        (SMALL, ["--prior-shape", "-1"], ["shape", "above zero"]),
        (SMALL, ["--prior-weight", "5"], ["--prior-matrix"]),
        (SMALL, ["--default", "X"], ["--default", "A, B, D"]),
        (SMALL, ["--obligors", "100", "--values", "counts"], ["--obligors does not apply"]),
        (SMALL, ["--out", "no/such/fit.nc"], ["make the folder"]),
    ],
)
def test_bad_input_exits_with_2(cli, write, content, flags, words):
    code, out, err = cli("fit", write(content), *flags)
    assert (code, out) == (2, "")
    assert all(word in err for word in words), err


def test_files_that_are_missing_cut_off_or_mixed_up(cli, write, tmp_path):
    data, out = write(SMALL), tmp_path / "fit.nc"
    cli("fit", data, "--draws", 20, "--out", out)
    (tmp_path / "empty").mkdir()
    for arguments, words in [
        (("show", write(out.read_bytes()[:3000], "cut.nc")), "cut off"),
        (("show", data), "not a saved fit"),
        (("fit", out), "bayesmig show"),
        (("fit", tmp_path / "absent.csv"), "no such file"),
        (("fit", tmp_path / "empty"), "is a folder"),
        (("fit", data, "--out", data), "would overwrite"),
    ]:
        code, _, err = cli(*arguments)
        assert (code, words in err) == (2, True), err
    assert data.read_text() == SMALL


def test_labels_stay_text(cli, write):
    data = write("from,=SUM(A1),[red]\x1b[2J,D\n=SUM(A1),9,1,0\n[red]\x1b[2J,1,7,2\n")
    ran = cli("fit", data, "--draws", 20, "--format", "csv")
    assert ran.out.splitlines()[1].startswith("'=SUM(A1),1,")
    text = cli("fit", data, "--draws", 20)
    assert "[red]" in text.out
    assert "\x1b" not in ran.out + ran.err + text.out + text.err


def test_ctrl_c_leaves_no_traceback_and_no_file(write, tmp_path):
    def heed():
        # A run in the background inherits a signal that is ignored.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-m", "bayesmig", "fit", write(SMALL), "--tune", "10000000"]
    with subprocess.Popen(
        [*command, "--out", tmp_path / "fit.nc"], stderr=subprocess.PIPE, text=True, preexec_fn=heed
    ) as process:
        process.stderr.readline()
        # Any moment must do; this one is most likely in the middle of sampling.
        time.sleep(3)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert not (tmp_path / "fit.nc").exists()
