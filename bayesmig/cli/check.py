from bayesmig.cli.flags import (
    ALL_DRAWS,
    FORMAT,
    PDS,
    PDS_READING,
    PLOT,
    PROB,
    Flag,
    Saved,
    Values,
    with_flags,
)

_OUTPUT = (
    Flag(
        "table",
        "NAME",
        "tests, period, grade, cell, curves, pds, order, mobility, stability or prior.",
    ),
    Flag("horizons", "1,3,5,10", "In years, for curves."),
    PDS,
    Flag("in_period", "PERIOD", "Set --pds against this period's defaults alone."),
    Flag("level", "P", "The probability that a right model fails a test.", float, 0.01),
    PROB,
    FORMAT,
    PLOT,
    ALL_DRAWS,
)


@with_flags(output=_OUTPUT, reading=PDS_READING)
def check(file: Saved, *, output: Values, reading: Values) -> None:
    """Test a saved fit against its data, or set your own PDs against it."""
    from bayesmig.cli import arguments, terminal
    from bayesmig.data.follow_up import HORIZONS
    from bayesmig.diagnostics.checks import check
    from bayesmig.errors import InputError
    from bayesmig.inference.results.posterior import migration_fit
    from bayesmig.report import check_tables, findings, thinning
    from bayesmig.workflow import load

    terminal.check_output(output, check_tables.TABLES, file, output["pds"])
    pds, period, prob = output["pds"], output["in_period"], output["prob"]
    table = output["table"] or ("pds" if pds else "tests")
    if table != "pds" and (pds or period):
        raise InputError("--pds and --in-period are for --table pds. Leave them out.")
    if table != "curves" and output["horizons"]:
        raise InputError("--horizons is for --table curves. Leave it out.")
    horizons = (
        arguments.numbers("--horizons", output["horizons"]) if output["horizons"] else HORIZONS
    )
    fit = shown = migration_fit(load(file))
    if table in check_tables.OF_THE_MATRIX and not output["all_draws"]:
        shown = thinning.Presented.of(fit, thinning.matrix_work(fit))
    checks = check(shown, level=output["level"])
    terminal.say(repr(fit))
    terminal.note(thinning.thinning_note(shown))
    pds = arguments.own_pds_table(checks, pds, reading, period)
    listing = check_tables.check_table(checks, table, prob, pds, period, horizons)
    for verdict, text in findings.of_checks(checks) if table == "tests" else ():
        terminal.say(text, f"{verdict.lower()}: ")
    terminal.emit(thinning.labelled_if_thinned(listing, shown), output["format"])
    if output["plot"]:
        from bayesmig.report import axes, panels

        axes.save(panels.of_checks(checks, table, prob, horizons), output["plot"])
