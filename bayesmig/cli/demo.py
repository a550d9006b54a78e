from bayesmig.cli.flags import TABLE, Out, Values, with_flags


@with_flags(output=TABLE)
def demo(out: Out = None, *, output: Values) -> None:
    """Fit S&P's counts for 1981 to 2005, which come with the package, and print PD curves."""
    from bayesmig.cli import fitting, terminal
    from bayesmig.data.reading import example_data
    from bayesmig.models.homogeneous import Homogeneous

    request, data = fitting.request_of(output), example_data()
    fitting.check_destination(out)
    terminal.describe(data)
    posterior = fitting.fit_and_save(data, Homogeneous(), {"seed": 1}, out)
    fitting.present(posterior, request, output, strict=False)
