"""`estimate`: each classical method, from the data to its `Estimate`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Bools, Floats
from bayesmig._checks import listed, one_of
from bayesmig.data.inputs.macro.covariates import for_periods, matching_notes, read_covariates
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import migrations_of
from bayesmig.errors import FitWarning, InputError
from bayesmig.inference.estimators import empirical, maximum_likelihood
from bayesmig.inference.estimators.result import Estimate
from bayesmig.markov.cells import log_likelihoods
from bayesmig.markov.em import first_guess
from bayesmig.markov.embedding import matrix_statistics
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import ChainStatistics, score
from bayesmig.markov.subordination import subordinated
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.statistics import (
    adjusted_logarithm,
    chain_statistics,
    covariate_means,
    period_statistics,
)
from bayesmig.models.migration.terms.time_changed import TimeChanged

_WITH_CLOCKS = ("stco", "clocks", "subordinator")
METHODS = ("cohort", "duration", "aalen-johansen", "da", "wa", "qog", "em", "co", *_WITH_CLOCKS)


def _statistics(data: Migrations) -> ChainStatistics:
    if data.observed != "matrix":
        return chain_statistics(data)
    matrix, interval = data.pooled_matrix()
    return matrix_statistics(matrix * _seen(data)[:, None], interval)


def _seen(data: Migrations) -> Bools:
    """The states that some obligor starts from."""
    if data.observed == "matrix":
        return data.tables[0].sum(axis=(0, 2)) > 0
    return first_guess(chain_statistics(data))[1] > 0


def _free(data: Migrations) -> Bools:
    """The allowed moves, less those of empty rows, unless paths have to lead through them."""
    scale = data.scale
    panel = _statistics(data).panel
    narrowed = replace(scale, allowed=scale.allowed & _seen(data)[:, None])
    return (
        narrowed.allowed
        if narrowed.reachable[panel.origin, panel.destination].all()
        else scale.allowed
    )


def _of_generator(method: str, data: Migrations, generator: Floats) -> Estimate:
    value = np.nan if data.observed == "matrix" else score(generator, chain_statistics(data))[0]
    return Estimate(method, data, float(value), _generator=generator)


def _errors(covariance: Floats, free: Bools) -> Floats:
    errors = np.full(free.shape, np.nan)
    rows = np.eye(len(free))[np.nonzero(free)[0]]
    errors[free] = np.sqrt(covariance.diagonal())
    exits = np.diag(rows.T @ np.nan_to_num(covariance) @ rows)
    np.fill_diagonal(errors, np.sqrt(np.where(exits > 0, exits, np.nan)))
    return errors


def _with_covariates(method: str, data: Migrations, rates: Floats) -> Estimate:
    assert data.strata is not None
    allowed = data.scale.allowed
    moves = len(rates)
    value, logs, covariance = maximum_likelihood.with_covariates(data, rates, covariate_means(data))
    values = np.exp(logs)
    sds = np.sqrt(covariance.diagonal()).reshape(logs.shape)
    ratios = {
        f"hazard_ratio[{name},{move}]": (values[n, m], values[n, m] * sds[n, m])
        for n, name in enumerate(data.strata.covariates, 1)
        for m, move in enumerate(data.scale.moves)
    }
    errors = _errors(covariance[:moves, :moves] * np.outer(values[0], values[0]), allowed)
    return Estimate(method, data, value, (), from_rates(values[0], allowed), errors, ratios)


def _maximum_likelihood(method: str, data: Migrations) -> Estimate:
    statistics = _statistics(data)
    free = _free(data)
    rates = maximum_likelihood.em_rates(statistics, free)
    if data.observed != "matrix":
        # EM only nears a rate of zero. These stand for under a millionth of one jump.
        rates[rates * first_guess(statistics)[1].sum() < 1e-6] = 0.0
    generator = from_rates(rates, free)
    found = _of_generator(method, data, generator)
    if data.strata is not None:
        return _with_covariates(method, data, generator[data.scale.allowed])
    if len(statistics.panel.gaps) and -generator.min() * statistics.panel.gaps[0] > 5:
        text = (
            "The likelihood keeps rising as some rates grow, so it has no maximum: the data are "
            "seen too seldom for these moves. Trust the matrix and not the rates, or use `fit`."
        )
        return replace(found, warnings=(text,))
    if data.observed == "matrix":
        return found
    return replace(
        found, _errors=_errors(maximum_likelihood.rate_covariance(statistics, free, rates), free)
    )


def _nearest(data: Migrations, *, clocks: bool) -> tuple[Floats, Floats]:
    from bayesmig.inference.estimators.nearest import nearest

    tables, lengths = data.tables
    if not clocks:
        tables = tables.sum(axis=0, keepdims=True)
        lengths = np.array([data.pooled_matrix()[1]])
    with np.errstate(invalid="ignore"):
        matrices = tables / tables.sum(axis=-1, keepdims=True)
    free = _free(data)
    rates, times = nearest(
        matrices, lengths, free, maximum_likelihood.em_rates(_statistics(data), free), clocks=clocks
    )
    return from_rates(rates, free), times


def _with_clocks(method: str, data: Migrations, clock: str) -> Estimate:
    from bayesmig.inference.estimators import clocks

    allowed = data.scale.allowed
    lengths = data.statistics.periods.length
    fewest = 3 if method == "subordinator" else 2
    if len(lengths) < fewest:
        raise InputError(
            f"The method {method} needs at least {fewest} periods, and {data.source} has "
            f"{len(lengths)}. Give a table for each period, or cut histories with "
            f"{option('period', 'year')}."
        )
    messages = []
    ahead = None
    if method == "stco":
        generator, times = _nearest(data, clocks=True)
        speeds = np.maximum(times / lengths, 1e-300)
        value = np.nan
        if data.observed != "matrix":
            value = log_likelihoods(
                generator[allowed][None, None], speeds[None], period_statistics(data, exact=True)
            ).sum()
        found = clocks.Clocks(value, generator[allowed], speeds, {})
    else:
        data.require_counts()
        found = clocks.maximum_likelihood_clocks(
            data, _maximum_likelihood("em", data).generator().to_numpy()[allowed]
        )
    if method == "subordinator":
        found, flat = clocks.maximum_likelihood_subordinator(
            data, one_of("clock", clock, clocks.SMOOTH), found
        )
        if flat:
            messages.append(
                "The clocks vary no more than sampling noise explains, so their law is only a "
                "bound."
            )
        law = TimeChanged(clock).subordinator(
            {k: np.array([v]) for k, v in found.parameters.items()}
        )
        averaged = subordinated(from_rates(found.rates, allowed)[None], law)[0]

        def ahead(horizons: Floats) -> Floats:  # type: ignore[misc]
            return transition_matrices(averaged, horizons)

    times = found.speeds * lengths
    generator = from_rates(np.maximum(found.rates, 0.0), allowed)
    others = {f"clock[{name}]": time for name, time in zip(data.periods, times, strict=True)}
    others |= found.parameters or {"shape": clocks.gamma_shape(times, lengths)}
    return Estimate(
        method,
        data,
        float(found.log_likelihood),
        tuple(messages),
        generator,
        _others={name: (float(value), np.nan) for name, value in others.items()},
        _ahead=ahead,
        _periods=transition_matrices(generator, times),
    )


def _correlated(found: Estimate, macro: Any) -> Estimate:
    covariates = read_covariates(macro)
    periods = found.data.periods
    clocks = np.array([found._others[f"clock[{period}]"][0] for period in periods])
    speeds = clocks / found.data.statistics.periods.length
    with np.errstate(invalid="ignore"):
        values = np.corrcoef(speeds, for_periods(covariates, found.data).T)[0, 1:]
    more = {f"correlation[{name}]": (v, np.nan) for name, v in zip(covariates, values, strict=True)}
    data = replace(found.data, notes=(*found.data.notes, *matching_notes(covariates, found.data)))
    return replace(found, data=data, _others=found._others | more)


def estimated(data: Migrations, method: str, clock: str = "gamma") -> Estimate:
    if data.segments or (data.strata is not None and method not in ("em", "duration")):
        raise InputError(
            f"Of the classical methods, em and duration take {option('covariates')}, and none "
            f"pools segments. Name the column in {option('covariates')}, or use `fit`."
        )
    if method in ("duration", "aalen-johansen") and data.observed != "actions":
        raise InputError(
            f"This method needs the date of every change, but {data.source} was read as "
            f"{data.observed}. Use the method em; or, for histories that list every change, give "
            f"{option('observed', 'actions')}."
        )
    if method in ("em", "duration"):
        found = _maximum_likelihood(method, data)
    elif method in _WITH_CLOCKS:
        found = _with_clocks(method, data, clock)
    elif method in ("cohort", "aalen-johansen"):
        found = (empirical.cohort if method == "cohort" else empirical.aalen_johansen)(data)
    elif method == "co":
        found = _of_generator(method, data, _nearest(data, clocks=False)[0])
    else:
        generator = adjusted_logarithm(*data.pooled_matrix(), data.scale, data.source, method)
        found = _of_generator(method, data, generator)
    unseen = ~_seen(data) & data.scale.allowed.any(axis=1)
    if unseen.any():
        empty = [data.states[index] for index in np.flatnonzero(unseen)]
        text = (
            f"No obligor starts in {listed(empty)}, so the data do not estimate that row. "
            "`fit` gives it a band from the other grades."
        )
        found = replace(found, warnings=(*found.warnings, text))
    return found


def estimate(
    data: Any, method: str = "em", *, clock: str | None = None, macro: Any = None
) -> Estimate:
    """A classical point estimate. docs/estimators.md describes each `method`.

    They are "cohort", "duration", "aalen-johansen", "da", "wa", "qog", "em", "co", "stco", "clocks"
    and "subordinator". `clock` names the last one's law, gamma by default. `macro` is a table of
    covariates by period, to correlate the clocks with.
    """
    data = migrations_of(data)
    method = one_of("method", method, METHODS)
    if clock is not None and method != "subordinator":
        raise InputError(f"{option('clock')} is for the method subordinator. Leave it out.")
    if macro is not None and method not in _WITH_CLOCKS:
        raise InputError(
            f"{option('macro')} is for the methods {listed(_WITH_CLOCKS)}. Leave it out."
        )
    found = estimated(data, method, clock or "gamma")
    for text in found.warnings:
        warnings.warn(text, FitWarning, stacklevel=2)
    return found if macro is None else _correlated(found, macro)
