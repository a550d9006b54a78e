"""The transitions of NUTS (Hoffman and Gelman, 2014), with multinomial sampling (Betancourt, 2017).

A trajectory's points are numbered in time from 0, forwards and backwards, and lie in those rows.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.markov.jit import kernel, leaf
from bayesmig.models.tape.machine import Program, run

STATISTICS = ("diverging", "energy", "step_size", "n_steps", "depth", "logp", "acceptance")
# An error in the energy above this is a divergence.
_DIVERGENT = 1000.0
# A step size that never varies can resonate with the period of an orbit.
_JITTER = 0.1
# A step has two stages (Blanes, Casas and Sanz-Serna, 2014). At 1/4 they would be two leapfrog
# steps. At this share the energy's error is several times smaller, which large models need.
_OUTER_KICK = 0.21178


class Metric(NamedTuple):
    """The inverse mass matrix is S (I + A' diag(variances - 1) A) S, where S = diag(scales)."""

    scales: Floats
    # A, which has orthonormal rows, and its transpose.
    axes: Floats
    transposed: Floats
    variances: Floats


class _Trajectory(NamedTuple):
    positions: Floats
    momenta: Floats
    # Of its backward and its forward end. An output is the gradient, and then the log density.
    velocities: Floats
    accelerations: Floats
    outputs: Floats
    # A number for each of the metric's axes.
    along: Floats


@leaf
def _stretch(metric: Metric, power: float, vector: Floats, along: Floats) -> None:
    """Multiply by a power of the metric's middle factor. Both loops suit vector instructions."""
    if not len(along):
        return
    for axis in range(len(along)):
        along[axis] = 0.0
    for i in range(len(vector)):
        value = vector[i]
        for axis in range(len(along)):
            along[axis] += metric.transposed[i, axis] * value
    for axis in range(len(along)):
        variance = metric.variances[axis]
        change = along[axis] * ((variance if power == 1 else variance**power) - 1)
        for i in range(len(vector)):
            vector[i] += change * metric.axes[axis, i]


@leaf
def _times_inverse_mass(metric: Metric, vector: Floats, out: Floats, along: Floats) -> None:
    for i in range(len(out)):
        out[i] = metric.scales[i] * vector[i]
    _stretch(metric, 1.0, out, along)
    for i in range(len(out)):
        out[i] *= metric.scales[i]


@leaf
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@leaf
def _energy(path: _Trajectory, point: int, end: int) -> float:
    momentum, velocity = path.momenta[point], path.velocities[end]
    kinetic = 0.0
    for i in range(len(momentum)):
        kinetic += momentum[i] * velocity[i]
    return kinetic / 2 - path.outputs[end, -1]


@leaf
def _kick(path: _Trajectory, point: int, end: int, time: float) -> None:
    momentum, velocity = path.momenta[point], path.velocities[end]
    gradient, acceleration = path.outputs[end], path.accelerations[end]
    for i in range(len(momentum)):
        momentum[i] += time * gradient[i]
        velocity[i] += time * acceleration[i]


@leaf
def _integrate(program: Program, metric: Metric, path: _Trajectory, old: int, step: float) -> None:
    """Add the point after `old`, or before it if the step is negative."""
    end = int(step > 0)
    new = old + 2 * end - 1
    position, velocity = path.positions[new], path.velocities[end]
    _copy(path.positions[old], position)
    _copy(path.momenta[old], path.momenta[new])
    _kick(path, new, end, _OUTER_KICK * step)
    for kick in (1 - 2 * _OUTER_KICK, _OUTER_KICK):
        for i in range(len(position)):
            position[i] += step / 2 * velocity[i]
        run(program, position, path.outputs[end])
        _times_inverse_mass(metric, path.outputs[end], path.accelerations[end], path.along)
        _kick(path, new, end, kick * step)


@leaf
def _approaching(path: _Trajectory, one: int, other: int) -> bool:
    """Whether the two points would come closer if either went on, away from the other in time."""
    first, last = min(one, other), max(one, other)
    start, finish = path.positions[first], path.positions[last]
    early, late = path.momenta[first], path.momenta[last]
    at_first = at_last = 0.0
    for i in range(len(start)):
        at_first += (finish[i] - start[i]) * early[i]
        at_last += (finish[i] - start[i]) * late[i]
    return at_first < 0 or at_last < 0


@leaf
def _has_turned(path: _Trajectory, last: int, size: int, direction: int) -> bool:
    """Of the `size` points up to `last`; or of either half with its neighbour, as in Stan."""
    first = last - direction * (size - 1)
    middle = last - direction * (size // 2)
    if _approaching(path, first, last):
        return True
    return size > 2 and (
        _approaching(path, first, middle + direction) or _approaching(path, middle, last)
    )


@leaf
def _begin(rng: np.random.Generator, metric: Metric, path: _Trajectory, output: Floats) -> None:
    momentum = path.momenta[0]
    for i in range(len(momentum)):
        momentum[i] = rng.standard_normal()
    _stretch(metric, -0.5, momentum, path.along)
    for i in range(len(momentum)):
        momentum[i] /= metric.scales[i]
    _times_inverse_mass(metric, momentum, path.velocities[0], path.along)
    _times_inverse_mass(metric, output, path.accelerations[0], path.along)
    _copy(path.velocities[0], path.velocities[1])
    _copy(path.accelerations[0], path.accelerations[1])
    _copy(output, path.outputs[0])
    _copy(output, path.outputs[1])


@leaf
def _transition(
    rng: np.random.Generator,
    program: Program,
    metric: Metric,
    path: _Trajectory,
    step: float,
    outputs: Floats,
    statistics: Floats,
) -> None:
    """Move the point in row 0 and its output, outputs[0]. The second row is for a proposal's."""
    _begin(rng, metric, path, outputs[0])
    initial = chosen_energy = _energy(path, 0, 0)
    chosen = earliest = latest = steps = depth = 0
    log_weight = accepted = 0.0
    diverged = stopped = False
    while not stopped and 2 << depth <= len(path.positions):
        direction = 1 if rng.random() < 0.5 else -1
        end = int(direction > 0)
        point = proposal = latest if end else earliest
        proposal_energy = initial
        new_log_weight = -math.inf
        for count in range(1, (1 << depth) + 1):
            _integrate(program, metric, path, point, direction * step)
            point += direction
            steps += 1
            energy = _energy(path, point, end)
            if not -math.inf < energy - initial < _DIVERGENT:
                diverged = stopped = True
                break
            accepted += math.exp(min(initial - energy, 0.0))
            new_log_weight = np.logaddexp(new_log_weight, initial - energy)
            if rng.random() < math.exp(initial - energy - new_log_weight):
                proposal = point
                proposal_energy = energy
                _copy(path.outputs[end], outputs[1])
            size = 2
            while count % size == 0 and not stopped:
                stopped = _has_turned(path, point, size, direction)
                size *= 2
            if stopped:
                break
        if stopped:
            break
        # The new half is favoured, which moves the chain further.
        if rng.random() < math.exp(min(new_log_weight - log_weight, 0.0)):
            chosen = proposal
            chosen_energy = proposal_energy
            _copy(outputs[1], outputs[0])
        log_weight = np.logaddexp(log_weight, new_log_weight)
        earliest, latest = min(earliest, point), max(latest, point)
        depth += 1
        stopped = _has_turned(path, point, 1 << depth, direction)
    _copy(path.positions[chosen], path.positions[0])
    if diverged:
        statistics[0] = 1.0
    statistics[1] = chosen_energy
    statistics[2] = step
    statistics[3] += steps
    statistics[4] = depth
    statistics[5] = outputs[0, -1]
    statistics[6] = accepted / steps


@kernel
def transitions(
    rng: np.random.Generator,
    program: Program,
    metric: Metric,
    state: Floats,
    target: float,
    deepest: int,
    thinning: int,
    gains: Floats,
    draws: Floats,
) -> None:
    """Fill each row of `draws`, which are zero, after `thinning` transitions.

    A row is the position and then the STATISTICS; a divergence on the way counts for its draw.
    `state` is the position and then the step size, and changes in place. After each draw, the
    log step size moves by that draw's gain times the acceptance's excess over its `target`.
    """
    size = len(state) - 1
    path = _Trajectory(
        np.empty((1 << deepest, size)),
        np.empty((1 << deepest, size)),
        np.empty((2, size)),
        np.empty((2, size)),
        np.empty((2, size + 1)),
        np.empty(len(metric.variances)),
    )
    outputs = np.empty((2, size + 1))
    _copy(state, path.positions[0])
    run(program, path.positions[0], outputs[0])
    for row in range(len(draws)):
        for _ in range(thinning):
            step = state[size] * (1 + _JITTER * (2 * rng.random() - 1))
            _transition(rng, program, metric, path, step, outputs, draws[row, size:])
        state[size] *= math.exp(gains[row] * (draws[row, -1] - target))
        _copy(path.positions[0], draws[row, :size])
    _copy(path.positions[0], state[:size])
