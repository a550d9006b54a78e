from bayesmig.cli.flags import TABLE, Saved, Strict, Values, with_flags


@with_flags(output=TABLE)
def show(file: Saved, strict: Strict = False, *, output: Values) -> None:
    """Print a table from a saved fit, with its notes and warnings."""
    from bayesmig.cli import fitting, terminal
    from bayesmig.report.tables import ALL_TABLES
    from bayesmig.workflow import load

    terminal.check_output(output, ALL_TABLES, file)
    request, posterior = fitting.request_of(output), load(file)
    terminal.describe(posterior.data)
    fitting.present(posterior, request, output, strict=strict)
