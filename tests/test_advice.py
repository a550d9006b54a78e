"""An option that a message gives can be pasted into a shell or into Python as it stands."""

import ast
import shlex
import subprocess

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmig as bm
from bayesmig._advice import carried, command_line, either, option, options
from bayesmig.data.io import roles
from bayesmig.data.io.cells import tidy
from bayesmig.data.io.options import Options
from tests.data.opening import opened
from tests.support import advised, advised_flags

NAMES = [
    *("Rating, long term", "S&P's grade", 'the "final" one', "EAD ($m)", "$HOME", "`id`", "a\\b"),
    *("PD=1y", "-x", "Bonität", "two\nlines", "50%", "[old]", "*"),
]


def in_python(text):
    call = ast.parse(f"read({text})", mode="eval").body
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}


def in_a_shell(text):
    ran = subprocess.run(["sh", "-c", f"printf '%s\\0' {text}"], capture_output=True, check=True)
    return ran.stdout.decode().split("\0")[:-1]


def as_keywords(words):
    assert len(set(words[::2])) == 1
    return {words[0].removeprefix("--"): words[1::2]}


@pytest.mark.parametrize(
    ("arguments", "keyword", "flag"),
    [
        (("period", "year"), 'period="year"', "--period year"),
        (("fold_notches", True), "fold_notches=True", "--fold-notches"),
        (("end",), "end=", "--end"),
        (("interval", 0.25), "interval=0.25", "--interval 0.25"),
        (("states", ["A", "B"]), 'states=["A", "B"]', "--states A,B"),
        (("mapping", {"9": "NR"}), 'mapping={"9": "NR"}', "--mapping 9:NR"),
        (("where", {"h": ["1", "3"]}), 'where={"h": ["1", "3"]}', "--where h=1 --where h=3"),
    ],
)
def test_spellings(arguments, keyword, flag):
    assert option(*arguments) == keyword
    with command_line():
        assert option(*arguments) == flag
    assert option(*arguments) == keyword


def test_several_options_and_other_threads():
    assert in_python(options(period="year", transpose=True)) == {
        "period": "year",
        "transpose": True,
    }
    with command_line():
        assert options(period="year", transpose=True) == "--period year --transpose"
        later = carried(lambda: either(python="keyword", command="flag"))
    assert later() == "flag"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("keyword", ["columns", "where"])
def test_names_survive_pasting(keyword, name):
    value = {"id": [name, "other"], "rating": name}
    expected = {"id": (name, "other"), "rating": (name,)}
    assert getattr(Options.checked(in_python(option(keyword, value))), keyword) == expected
    with command_line():
        words = in_a_shell(option(keyword, value))
    assert getattr(Options.checked(as_keywords(words)), keyword) == expected


@given(st.lists(st.text("ab ,'\"$\\!é", min_size=1).map(tidy).filter(bool), min_size=1))
def test_any_names_survive(names):
    names = [name for name in names if tidy(name) == name] or ["a"]
    with command_line():
        words = shlex.split(option("columns", {"ignore": names}))
    assert Options.checked(as_keywords(words)).columns == {"ignore": tuple(names)}


@pytest.mark.parametrize("name", NAMES)
def test_a_lacking_role_is_advised_beside_those_given(name):
    frame = pd.DataFrame({"Kunde": ["x", "y"], "Stichtag": [2020, 2021], name: ["A", "B"]})
    wanted = (roles.ID, roles.DATE, roles.RATING)
    with pytest.raises(bm.InputError, match="Its columns are: Kunde, Stichtag") as raised:
        opened(frame, columns="id=Kunde").require(*wanted)
    table = opened(frame, **advised(str(raised.value), "columns"))
    assert [column.name for column in table.require(*wanted)] == list(frame)


@pytest.mark.parametrize("name", ["Rating, long term", "S&P's $ grade"])
def test_columns_on_the_command_line(cli, write, name):
    frame = pd.DataFrame({"Kunde": "x", "Stichtag": [2020, 2021, 2022], name: ["A", "B", "D"]})
    path = write(frame.to_csv(index=False))
    refused = cli("inspect", path, "--columns", "id=Kunde")
    assert refused.code == 2
    pasted = cli("inspect", path, *advised_flags(refused.err, "--columns"))
    pairs = ("id=Kunde", "date=Stichtag", f"rating={name}")
    repeated = cli("inspect", path, *(word for pair in pairs for word in ("--columns", pair)))
    assert (pasted.code, repeated.code) == (0, 0)
    assert pasted.out == repeated.out
