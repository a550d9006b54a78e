import sys

from bayesmig.cli.flags import FORMAT, READING, Data, Flag, Values, with_flags

_TABLE = Flag(
    "table", "NAME", "counts, matrix, embeddability, or rows (those that a cleaning rule touched)."
)


@with_flags(output=(_TABLE, FORMAT), reading=READING)
def inspect(
    file: Data,
    *,
    output: Values,
    reading: Values,
) -> None:
    """Show what was read from a file, and which rules applied."""
    from bayesmig.cli import arguments, terminal
    from bayesmig.report import data_tables, formats

    terminal.check_output(output, data_tables.TABLES)
    form, table = output["format"], output["table"]
    data = arguments.read_data(file, reading)
    if table is None and form == "table":
        # Here the notes are the result, so they go to standard output.
        lines = [repr(data), *(f"note: {note}" for note in data.notes)]
        sys.stdout.write(formats.printable("\n".join(lines)) + "\n\n")
        terminal.emit(data_tables.overview(data), form)
        sys.stdout.write(formats.printable(data_tables.embeddability_text(data)))
    else:
        terminal.describe(data)
        terminal.emit(data_tables.data_table(data, table), form)
