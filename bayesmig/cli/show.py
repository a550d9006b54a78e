from pathlib import Path
from typing import Annotated

import typer

from bayesmig.cli.flags import TABLE, Strict, Values, with_flags


@with_flags(output=TABLE)
def show(
    file: Annotated[Path, typer.Argument(help="A fit that `fit --out` saved.")],
    strict: Strict = False,
    *,
    output: Values,
) -> None:
    """Print a table from a saved fit, with its notes and warnings."""
    from bayesmig.cli import fitting, terminal
    from bayesmig.workflow import load

    request, posterior = fitting.request_of(output), load(file)
    terminal.describe(posterior.data)
    fitting.present(posterior, request, output, strict=strict)
