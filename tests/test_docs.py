"""Every example in the README and the docs runs, and prints what it is shown to print."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import ROOT

NUMBER = re.compile(r"\d[\d,]*\.\d+|\d{1,3}(?:,\d{3})+")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(), re.M | re.S)


def fits_often(page):
    return page.parent.name == "models" or page.name in (
        "tutorial.md",
        "validation.md",
        "report.md",
        "provisions.md",
    )


def assert_shown(shown, printed):
    """Words must be equal. Estimates may differ by Monte Carlo error from machine to machine."""
    assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split()
    theirs, ours = (
        [float(n.replace(",", "")) for n in NUMBER.findall(t)] for t in (shown, printed)
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.15)


# The examples import PyMC as a user would, and PyMC 5's libraries give advice of their own.
@pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing", "ignore:PyTensor could not link")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.slow if fits_often(page) else ())
        for page in PAGES
        if blocks(page)
    ],
)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
            continue
        for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
            program, *arguments = shlex.split(command)
            if program == "cat":
                Path(arguments[0]).write_text(shown)
                continue
            assert program == "bayesmig"
            ran = cli(*arguments)
            assert ran.code == 0, ran.err
            if shown:
                assert_shown(shown, ran.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("bands", "CCC"),
        ("backtest", "Failed: Your own PDs"),
        ("custom_model", "five_year_pd"),
        ("custom_term", "break_ratio[default]"),
    ],
)
def test_scripts(name, shown, tmp_path):
    script = [sys.executable, ROOT / f"examples/{name}.py"]
    ran = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert shown in ran.stdout
