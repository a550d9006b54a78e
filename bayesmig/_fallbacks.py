"""The warning that a library's private part has changed, and a public one stands in for it."""

import warnings
from importlib import metadata


def warn_slower(library: str, part: str, cause: object) -> None:
    warnings.warn(
        f"bayesmig cannot use {part} of {library} {metadata.version(library)} ({cause}), so it "
        "takes a slower route to the same model. `pip check` shows whether that version is among "
        "those that bayesmig is tested with.",
        RuntimeWarning,
        stacklevel=2,
    )
