"""The words that tell what a column holds: flags, rating actions, outlooks and types of rating."""

import re
import unicodedata
from collections.abc import Iterable

from bayesmig.data.io.cells import Cell, is_missing, name_key, text_of
from bayesmig.data.scales import agencies, loan_states

YES = {"1", "y", "yes", "true", "t", "x", "j", "ja", "wahr", "oui", "vrai", "si", "s", "sim"}
YES |= {"d", "default", "defaulted", "indefault"}
NO = {"", "0", "n", "no", "false", "f", "nein", "falsch", "non", "faux", "nao"}
NO |= {"nd", "nondefault", "nondefaulted", "nodefault", "performing"}

# The classes of Rule 17g-7(b): outstanding at the start, new, upgrade and downgrade; then
# withdrawn on default, because the obligation was extinguished, and for other reasons.
SEC_CLASSES = {"hs", "nw", "up", "dg", "wd", "we", "wo"}
# Fannie Mae's and Freddie Mac's zero-balance codes. Third-party sales, short sales, foreclosures
# and note sales count as credit events; repurchases and sales of reperforming loans do not.
ZERO_BALANCE_CODES = {"1": "prepaid"}
ZERO_BALANCE_CODES |= dict.fromkeys(("2", "3", "9", "15", "97", "98"), "default")
ZERO_BALANCE_CODES |= dict.fromkeys(("6", "16", "96"), "withdrawn")
WITHDRAWAL = re.compile(
    r".*(withdr[ae]w|discontinu|zuruckgezogen|zuruckgenommen|rucknahme|retir[ea]|retrait).*"
    r"|w[dor]|wdr|notrated"
)
DEFAULT = re.compile(
    r"(in|withdrawn?(on|dueto)?|withdrawal)?default(ed)?|ausfall|ausgefallen|(en)?defaut"
    r"|(charged?|write|written)off|foreclos(ed|ure)|bankrupt(cy)?"
)
EXTINGUISHED = re.compile(r".*(extinguish|paidinfull|paidoff|matured|repaid|redeemed).*")
CHANGE = re.compile(
    r".*(upgrad|downgrad|heraufstuf|herabstuf|hochstuf|degrad|relevement).*|up|down|dn?g|up?g"
)
OTHER_ACTION = re.compile(
    r".*(affirm|confirm|assign|initial|nochange|unchanged|review|bestatig).*"
    r"|new(rating)?|nw|hs|af|active|rated|outstanding|live|current|performing"
)
OUTLOOK = re.compile(
    r".*(outlook|watch|stable|stabil|negativ|positiv|developing|evolving).*|sta|neg|pos|dev|rur"
)
RATING_HEADING = re.compile(r"rating|grade|stage|stufe|bucket|delinq|dlq|\bnot(e|ation)\b")
ID_HEADING = re.compile(r"(\b(id|nr|no|num|key)|number|nummer|konto|kunde|contra[ct]+)$")
SHORT_TERM = re.compile(r"\b(short|shortterm|st|kurzfrist\w*|court|corto|commercial paper)\b")
_TYPE = re.compile(
    r"\b((foreign|local|domestic) currency|(long|short) ?term|[ls]t|[fl]cy?|\w*wahrung"
    r"|(lang|kurz)frist\w*|s p|standard (and )?poor ?s?|moody ?s?|fitch|dbrs|egan|kroll|kbra)\b"
)


def _plain(cell: Cell) -> str:
    decomposed = unicodedata.normalize("NFKD", text_of(cell).casefold())
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


def word_of(cell: Cell) -> str:
    """A cell without case, accents and punctuation. "1.0" is "1", and a missing value is ""."""
    return "" if is_missing(cell) else name_key(re.sub(r"[.,]0+$", "", _plain(cell)))


def words_of(cell: Cell) -> str:
    """The same, with one space between words."""
    return " ".join(re.findall(r"[^\W_]+", _plain(cell)))


def names_a_type(cell: Cell) -> bool:
    """Such as Foreign Currency LT, or an agency's name."""
    return bool(_TYPE.search(words_of(cell)))


def is_yes_or_no(words: Iterable[str]) -> bool:
    return set(words) <= YES | NO


def is_outlook(heading: Cell, words: Iterable[str]) -> bool:
    return any(map(OUTLOOK.fullmatch, [word_of(heading), *words]))


def is_action(word: str) -> bool:
    patterns = WITHDRAWAL, DEFAULT, EXTINGUISHED, CHANGE, OTHER_ACTION
    ends_a_loan = loan_states.is_exit(word) or loan_states.is_closure(word)
    return word == "we" or ends_a_loan or any(pattern.fullmatch(word) for pattern in patterns)


def ends_a_history(label: str) -> bool:
    return agencies.is_default(label) or agencies.is_withdrawal(label) or loan_states.is_exit(label)


def kind_of_scale(label: str) -> str | None:
    """Of a live rating: "agency", "numbers" or "other"."""
    if not label or ends_a_history(label):
        return None
    return "agency" if agencies.grade_of(label) else "numbers" if label.isdecimal() else "other"
