"""The roles of a history's columns. The short names are the SEC's tags for Rule 17g-7."""

from dataclasses import replace

from bayesmig.data.io import roles
from bayesmig.data.io.contents import holds_labels, holds_times
from bayesmig.data.io.table import Role

_SPELLS = ("valid", "effective", "rating", "date", "spell", "gueltig", "gültig")
_STARTS = {spell + word for spell in _SPELLS for word in ("from", "start", "since", "ab", "von")}
_STARTS |= {word + "date" for word in (*_STARTS, "from", "start", "begin")}
_ENDS = {
    spell + word for spell in _SPELLS for word in ("to", "end", "until", "through", "thru", "bis")
}
_ENDS |= {word + "date" for word in (*_ENDS, "to", "end", "thru", "withdrawal", "censor", "exit")}
_DEFAULTS = {"default", "defaulted", "dflt", "def", "ausfall", "defaut", "défaut"}
_KINDS = ("ratingtype", "debtclass", "debttype")
_FLAGS = ("", "flag", "flg", "indicator", "ind", "event", "status", "yn", "kennzeichen")

ID = replace(
    roles.ID,
    usual=(
        *roles.ID.usual,
        {"obligoridentifier", "issueridentifier", "obname", "issname"},
        {"legalentityidentifier", "centralindexkey"},
    ),
)
AGENCY = replace(roles.AGENCY, usual=({*roles.AGENCY.usual[0], "ran"},))
DATE = replace(
    roles.DATE, usual=(*roles.DATE.usual, {"rad", *_STARTS}, {"from", "start", "begin", "since"})
)
RATING = replace(roles.RATING, usual=(*roles.RATING.usual, {"r"}))
PREVIOUS_RATING = roles.PREVIOUS_RATING

TYPE = Role(
    "type",
    "the type of rating",
    (
        {
            *("ratingsubtype", "ratingtypeterm", "ratingterm", "ratingscale"),
            *("typeofrating", "ratingkind", "ratingart", "rtgtype", "rt", "rst", "rtt"),
            *(kind + end for kind in _KINDS for end in ("", "code", "cd", "name", "desc")),
        },
    ),
    ("rating_type",),
    holds_labels,
)
INSTRUMENT = Role(
    "instrument",
    "the rated instrument",
    ({"instrumentname", "instname"}, {"instrumentidentifier", "instrumentid"}, {"cusipnumber"}),
)
END = Role("end", "the end of a rating's spell", (_ENDS, {"to", "end", "until"}), (), holds_times)
DEFAULT = Role(
    "default",
    "a flag or date of default",
    (
        {
            word + end
            for word in _DEFAULTS
            for end in ("date", "dt", "datum", "time", "year", "month")
        }
        | {"dateofdefault", "datedefault", "firstdefaultdate"},
        {start + word + end for start in ("", "is", "in") for word in _DEFAULTS for end in _FLAGS}
        | {"flagdefault"},
    ),
)
WITHDRAWN = Role(
    "withdrawn",
    "a flag of withdrawal",
    ({"withdrawn", "iswithdrawn", "withdrawnflag", "withdrawalflag"},),
)
SEC_ACTION_NAMES = {"ratingactionclass", "ratingactionclassification", "actionclass", "rac"}
ZERO_BALANCE_NAMES = {"zerobalancecode", "zerobalcode", "zbcode", "cdzerobal"}
ACTION = Role(
    "action",
    "the kind of rating action",
    (
        SEC_ACTION_NAMES | ZERO_BALANCE_NAMES,
        {"action", "ratingaction", "actiontype", "ratingactiontype", "actioncode", "eventtype"},
    ),
    (),
    holds_labels,
)
