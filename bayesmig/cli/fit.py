from bayesmig.cli.flags import (
    MODEL,
    READING,
    SAMPLING,
    TABLE,
    Data,
    Out,
    Strict,
    Values,
    with_flags,
)


@with_flags(modelling=MODEL, sampling=SAMPLING, output=TABLE, reading=READING)
def fit(
    file: Data,
    out: Out = None,
    strict: Strict = False,
    *,
    modelling: Values,
    sampling: Values,
    output: Values,
    reading: Values,
) -> None:
    """Fit a model to a file, and print PD curves or another table with credible bands."""
    from bayesmig._checks import one_of
    from bayesmig.cli import arguments, fitting, terminal
    from bayesmig.report.tables import TABLES

    model, request = fitting.model_of(modelling, reading), fitting.request_of(output)
    one_of("--start", request.start, model.starts())
    model.read_scenario(request.scenario)
    inputs = (
        modelling["prior_matrix"],
        modelling["macro"],
        request.scenario,
        output["recovery"],
    )
    terminal.check_output(output, TABLES, file, *inputs, out=out)
    data = arguments.read_data(file, reading)
    terminal.describe(data)
    posterior = fitting.fit_and_save(data, model, sampling, out)
    fitting.present(posterior, request, output, strict=strict)
