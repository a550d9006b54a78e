"""Models and priors are frozen descriptions that round-trip through JSON."""

import dataclasses
import json
from typing import Any, ClassVar, Self

from bayesmig._checks import positive_number
from bayesmig.errors import InputError

_TYPE = "@type"


class Description:
    """The base of frozen dataclasses whose fields are plain values or other descriptions."""

    _classes: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A user's class can be defined again, as in a notebook, but never replaces one of ours.
        known = Description._classes.get(cls.__name__)
        if known is None or not known.__module__.startswith("bayesmig."):
            Description._classes[cls.__name__] = cls

    def to_json(self) -> str:
        """The description as JSON text, which `from_json` reads back."""
        return json.dumps(self, default=_fields)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The model or prior that `to_json` wrote."""
        try:
            built = json.loads(text, object_hook=_build)
        except (json.JSONDecodeError, TypeError) as error:
            raise InputError(f"This is not the JSON of a {cls.__name__}: {error}.") from None
        if not isinstance(built, cls):
            raise InputError(f"This is not the JSON of a {cls.__name__}.")
        return built

    def _set(self, **fields: Any) -> None:
        """For `__post_init__`, which stores checked values in their plain form."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _set_positive(self, *names: str) -> None:
        self._set(**{name: positive_number(name, getattr(self, name)) for name in names})


def _fields(description: Any) -> dict[str, Any]:
    values = {f.name: getattr(description, f.name) for f in dataclasses.fields(description)}
    return {_TYPE: type(description).__name__, **values}


def _build(fields: dict[str, Any]) -> Any:
    if _TYPE not in fields:
        return fields
    name = fields.pop(_TYPE)
    if name not in Description._classes:
        raise InputError(
            f"{name!r} is unknown to this version of bayesmig. Upgrade it; or, if that is a term "
            "of your own, import its class first."
        )
    return Description._classes[name](**fields)
