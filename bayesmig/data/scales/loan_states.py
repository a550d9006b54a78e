"""The names of a loan's states: exits, delinquency buckets and IFRS 9 stages."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from bayesmig.data.scales import agencies

_EXIT = re.compile(
    r"(loan|fully|full|early|voluntary)*"
    r"(prepa(id|y|ys|yment|yments)|paid(off|out|up|infull)|payoffs?|repaid|matured|maturity"
    r"|redeemed|redemptions?|amorti[sz]ed|refinanced|pif|exit|exits|exited"
    r"|(?<=ly)paid|(?<=ly)repayment|(?<=full)repayment"
    r"|getilgt|zuruckgezahlt|rembourse|prepagado|prepago|amortizado|afgelost|rimborsato)"
    r"(infull|early|loans?)?"
)
_CLOSURES = {"closed", "close", "closure", "terminated", "cancelled", "canceled", "sold", "paid"}
_CLOSURES |= {"settled", "derecognised", "derecognized", "derecognition", "expired", "inactive"}
_CLOSURES |= {"left", "gone", "ended", "attrition", "transferred", "repurchased", "removed"}
_CLOSURES |= {"abgang", "abgange", "ausgebucht", "geschlossen", "verkauft", "beendet", "baja"}
_CLOSURES |= {"sortie", "sorties", "sorti", "cloture", "clos", "cede", "cancelado", "salida"}

_CURRENT = {"current", "cur", "curr", "performing", "uptodate", "ontime", "notpastdue"}
_LATE = {"late", "delinquent", "pastdue", "overdue", "arrears", "inarrears"}
_WRITTEN_OFF = re.compile(r"(charged?|write|written)offs?|co|wo|loss")
# Ranks are days past due. The states that follow every bucket get numbers beyond any.
_NAMED_RANKS = {"grace": 0.5, "graceperiod": 0.5, "ingraceperiod": 0.5, "underperforming": 30}
_NAMED_RANKS |= {"nonperforming": 9000, "npl": 9000, "foreclosure": 9001, "reo": 9002}
_DEFAULT_RANK = 9003
_WRITTEN_OFF_RANK = 9004
# Basel's definition of default, and IFRS 9's presumption.
_DAYS_TO_DEFAULT = 90
_BUCKET_WORDS = re.compile(
    r"dpd|days?|past ?due|late|delinquent|delinquency|dlq|dq|overdue|(in )?arrears|bucket|tage"
    r"|(?<![a-z])d(?![a-z])"
)
_BUCKET = re.compile(r"(?P<sign>[<>]=?)?(?P<low>\d{1,3})(?:(?:-|to)\d{1,3}|\+|plus|ormore)?")
_STAGE = re.compile(r"(?:ifrs9?)?(?:stage|stufe|etapa|fase|stg|st|s)0?([123]|i{1,3})([ab]?)")
_STAGE_RANKS = {"1": 0, "i": 0, "2": 30, "ii": 30, "3": 90, "iii": 90}


class _Rank(NamedTuple):
    days: float
    # Whether the label can only be a loan's state. 1-3 alone could be pooled grades.
    telling: bool


def _key(label: str) -> str:
    plain = unicodedata.normalize("NFKD", label).casefold()
    return "".join(filter(str.isalnum, plain))


def is_exit(label: str) -> bool:
    """A usual name of an exit, or several together, as in Prepaid/Matured."""
    parts = re.split(r"/|&| or | and ", re.sub(r"\(.*\)", "", label.casefold()))
    return all(_EXIT.fullmatch(_key(part)) for part in parts)


def is_closure(label: str) -> bool:
    """A name such as Closed, which can be an exit or a withdrawal."""
    return _key(label) in _CLOSURES


def _bucket(label: str) -> _Rank | None:
    text = label.casefold().translate(str.maketrans({"–": "-", "—": "-", "≥": ">=", "≤": "<="}))
    text = re.sub(r"(?<=\d)_(?=\d)", "-", text).replace("_", " ")
    bare, words = _BUCKET_WORDS.subn("", text)
    found = _BUCKET.fullmatch(re.sub(r"[\s()\[\]]", "", bare).strip("-"))
    if not found:
        return None
    days = float(found["low"])
    if found["sign"]:
        days = 0.75 if found["sign"].startswith("<") else days + 0.5
    usual_range = not bare.strip().isdigit() and days // 1 in (30, 31, 60, 61)
    return _Rank(days, bool(words) or usual_range)


def _rank(label: str) -> _Rank | None:
    key = _key(label)
    if stage := _STAGE.fullmatch(key):
        return _Rank(_STAGE_RANKS[stage[1]] + (stage[2] == "b"), True)
    if key in _CURRENT:
        return _Rank(0, True)
    if key in _LATE:
        return _Rank(1, True)
    if key in _NAMED_RANKS:
        return _Rank(_NAMED_RANKS[key], False)
    if agencies.is_default(label):
        return _Rank(_DEFAULT_RANK, False)
    return _Rank(_WRITTEN_OFF_RANK, False) if _WRITTEN_OFF.fullmatch(key) else _bucket(label)


def is_loan_state(label: str) -> bool:
    return _rank(label) is not None and not label.isdigit()


def is_stage_3(label: str) -> bool:
    """IFRS 9's stage of credit-impaired loans. S3 alone could be the third of anyone's grades."""
    key = _key(label)
    stage = _STAGE.fullmatch(key)
    return stage is not None and stage[1] in ("3", "iii") and len(key) > len("siii")


def in_order(labels: Sequence[str]) -> list[str] | None:
    """Delinquency buckets or stages from best to worst, or None if the labels are not such."""
    ranks = {label: rank for label in labels if (rank := _rank(label))}
    if len(ranks) < len(set(labels)) or not any(rank.telling for rank in ranks.values()):
        return None
    # Two names at one rank, such as Late and 1-29, leave the order open.
    live = {_key(label): rank.days for label, rank in ranks.items() if rank.days < _DEFAULT_RANK}
    if len(set(live.values())) < len(live):
        return None
    return sorted(ranks, key=ranks.__getitem__)


def default_candidates(states: Sequence[str]) -> list[str]:
    """Of buckets or stages in their order, those that can be default: 90 days, Stage 3 or worse."""
    if in_order(states) != list(states):
        return []
    return [x for x in states if (rank := _rank(x)) and rank.days >= _DAYS_TO_DEFAULT]
