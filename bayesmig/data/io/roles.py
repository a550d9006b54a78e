"""The usual names of columns, without case, spaces and punctuation, in tiers of preference."""

_HOLDERS = (
    *("obligor", "borrower", "customer", "client", "counterparty", "issuer", "debtor"),
    *("entity", "firm", "company", "corporation", "subject", "patient"),
)
_NUMBERED = ("id", "no", "nr", "num", "number", "code", "key")
_RATINGS = ("rating", "rtg", "grade")

ID = (
    {"id", "ptnum", *(holder + suffix for holder in _HOLDERS for suffix in _NUMBERED)},
    {*_HOLDERS, *(holder + "name" for holder in _HOLDERS)},
    {"name", "lei", "gvkey", "cik", "ticker", "isin", "cusip", "loanid", "accountid", "bondid"},
)
AGENCY = {"agency", "ratingagency", "agencyname", "ratingagencyname"}
DATE = (
    {
        *("date", "datum", "fecha", "datetime", "timestamp", "asof", "time"),
        *(kind + "date" for kind in ("rating", "ratingaction", "action", "effective", "event")),
        *(kind + "date" for kind in ("asof", "snapshot", "report", "reporting", "reference")),
        *(kind + "date" for kind in ("observation", "obs", "data")),
    },
    {"year", "years", "period", "quarter", "month", "months", "day", "days", "t"},
)
RATING = (
    {"rating", "grade", "state", "creditrating", "ratinggrade", "ratingclass", "riskgrade"},
    {"internalrating", "issuerrating", "riskrating", "longtermrating", "newrating", "splticrm"},
    {"rtg", "newrtg", *(word + noun for word in ("current", "curr", "cur") for noun in _RATINGS)},
)
_EARLIER = ("last", "previous", "prev", "old", "prior", "former", "from")
PREVIOUS_RATING = {word + noun for word in _EARLIER for noun in (*_RATINGS, "state")}

_ENDS = ("", "rating", "state", "grade")
FROM = {
    *(word + end for word in ("from", "start", "initial", "old", "previous") for end in _ENDS),
    *(end + word for word in ("from", "start") for end in _ENDS),
    "origin",
}
TO = {
    *(word + end for word in ("to", "end", "final", "new", "next") for end in _ENDS),
    *(end + word for word in ("to", "end") for end in _ENDS),
    "destination",
}
PERIOD = ({"period", "cohort"}, {"year", "date", "quarter", "month", "time"})
COUNT = {"count", "counts", "n", "number", "freq", "frequency", "obligors", "issuers"}
COUNT |= {"transitions", "issuercount", "numberofobligors", "numberofissuers"}
SHARE = {"probability", "prob", "p", "share", "percent", "pct", "estimate", "value"}
INTERVAL = {"interval", "gap", "length", "dt", "horizon"}
TOTAL = {"total", "totals", "sum", "all", "grandtotal", "rowtotal", "rowsum"}
