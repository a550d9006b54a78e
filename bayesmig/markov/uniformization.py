"""exp(tQ) and its gradient by uniformization.

With mu >= max |q_ii| and R = I + Q / mu, exp(tQ) = sum over m of Poisson(m; mu t) R^m. No term
is negative, so tiny entries keep their relative accuracy, and the powers of R serve every t.
"""

import math

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.markov.jit import kernel, leaf

# The series ends when its tail is this small beside the smallest entry.
_TOLERANCE = 1e-14
# Beyond this mu t, a fraction of t is summed and the result squared.
_LONGEST_SERIES = 24.0
_NEGLIGIBLE = 1e-290


@leaf
def add_product(left: Floats, right: Floats, out: Floats) -> None:
    """out += left @ right, for square matrices too small for BLAS to pay."""
    size = len(out)
    # Four running sums hide the latency of each multiply-add.
    for j in range(0, size - 3, 4):
        for i in range(size):
            s0 = s1 = s2 = s3 = 0.0
            for k in range(size):
                factor = left[i, k]
                s0 += factor * right[k, j]
                s1 += factor * right[k, j + 1]
                s2 += factor * right[k, j + 2]
                s3 += factor * right[k, j + 3]
            out[i, j] += s0
            out[i, j + 1] += s1
            out[i, j + 2] += s2
            out[i, j + 3] += s3
    for j in range(size - size % 4, size):
        for i in range(size):
            s0 = 0.0
            for k in range(size):
                s0 += left[i, k] * right[k, j]
            out[i, j] += s0


@leaf
def transpose(matrix: Floats, out: Floats) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = matrix[j, i]


@leaf
def fastest_exit(generator: Floats) -> float:
    fastest = 0.0
    for i in range(len(generator)):
        fastest = max(fastest, -generator[i, i])
    return fastest


@leaf
def poisson_weights(mean: float, out: Floats) -> None:
    """Poisson probabilities of 0, 1, ..., built from the mode so that no mean underflows."""
    mode = min(int(mean), len(out) - 1)
    weight = math.exp(mode * math.log(mean) - mean - math.lgamma(mode + 1.0) if mode else -mean)
    out[mode] = weight
    for m in range(mode + 1, len(out)):
        weight = weight * (mean / m) if weight > _NEGLIGIBLE else 0.0
        out[m] = weight
    weight = out[mode]
    for m in range(mode, 0, -1):
        weight = weight * (m / mean) if weight > _NEGLIGIBLE else 0.0
        out[m - 1] = weight


@kernel
def step_powers(generator: Floats, mu: float, reach: float) -> Floats:
    """R^0, R^1, ..., as many as give every entry in full for any mu t up to `reach`."""
    size = len(generator)
    powers = np.zeros((24 + int(1.5 * reach), size, size))
    total = np.zeros((size, size))
    for i in range(size):
        powers[0, i, i] = 1.0
        total[i, i] = math.exp(-reach)
        for j in range(size):
            powers[1, i, j] = generator[i, j] / mu
        powers[1, i, i] = (mu + generator[i, i]) / mu
    log_weight, known, m = -reach, 0, 0
    while True:
        m += 1
        if m == len(powers):
            grown = np.zeros((2 * m, size, size))
            for index, value in enumerate(powers.ravel()):
                grown.ravel()[index] = value
            powers = grown
        if m > 1:
            add_product(powers[m - 1], powers[1], powers[m])
        log_weight += math.log(reach / m)
        weight = math.exp(log_weight)
        smallest, reached = 1.0, 0
        for i in range(size):
            for j in range(size):
                total[i, j] += weight * abs(powers[m, i, j])
                if total[i, j] > 0:
                    smallest = min(smallest, total[i, j])
                    reached += 1
        # Once a step reaches no new pair of states, no later step does.
        if m > reach and reached == known:
            tail = weight * reach / (m + 1 - reach)
            if not tail > _TOLERANCE * smallest:
                return powers[: m + 1]
        known = reached


@kernel
def expand(generator: Floats, longest: float) -> tuple[float, Floats]:
    """mu and the powers of R, for times up to `longest`."""
    longest = longest if longest > 0 else 1.0
    # A floor under mu keeps the terms that the gradient needs where every rate is zero.
    mu = max(fastest_exit(generator), 0.01 / longest)
    if not mu * longest < 1e300:
        return 1.0 / longest, np.full((2, len(generator), len(generator)), np.nan)
    return mu, step_powers(generator, mu, min(mu * longest, _LONGEST_SERIES))


@leaf
def halvings(mean: float) -> int:
    """How often to halve mu t before the series can be summed."""
    return math.ceil(math.log2(mean / _LONGEST_SERIES)) if mean > _LONGEST_SERIES else 0


@leaf
def mix(powers: Floats, weights: Floats, first: int, last: int, out: Floats) -> None:
    """Rows `first` to `last` (not included) of the weighted sum of the powers."""
    size = len(out)
    terms = powers.reshape(len(powers), size * size)
    total = out.reshape(size * size)[first * size : last * size]
    total[:] = 0.0
    for m in range(len(terms)):
        term, weight = terms[m, first * size : last * size], weights[m]
        for cell in range(len(total)):
            total[cell] += weight * term[cell]


@leaf
def unmix(cotangent: Floats, weights: Floats, first: int, last: int, adjoints: Floats) -> None:
    """`mix` backwards: add the cotangent's rows to the adjoint of each power."""
    size = len(cotangent)
    terms = adjoints.reshape(len(adjoints), size * size)
    total = cotangent.reshape(size * size)[first * size : last * size]
    for m in range(len(terms)):
        term, weight = terms[m, first * size : last * size], weights[m]
        for cell in range(len(total)):
            term[cell] += weight * total[cell]


@kernel
def squarings(powers: Floats, mean: float, weights: Floats) -> Floats:
    """The matrix at a fraction of the time, then its squares, up to the whole time."""
    size, count = powers.shape[1], halvings(mean)
    ladder = np.zeros((count + 1, size, size))
    poisson_weights(mean * 0.5**count, weights)
    mix(powers, weights, 0, size, ladder[0])
    for rung in range(count):
        add_product(ladder[rung], ladder[rung], ladder[rung + 1])
    return ladder


@kernel
def unsquare(ladder: Floats, cotangent: Floats) -> Floats:
    """`squarings` backwards: the cotangent of the lowest rung, from that of the highest."""
    flipped = np.empty(cotangent.shape)
    for rung in range(len(ladder) - 2, -1, -1):
        transpose(ladder[rung], flipped)
        lower = np.zeros(cotangent.shape)
        add_product(cotangent, flipped, lower)
        add_product(flipped, cotangent, lower)
        cotangent = lower
    return cotangent


@kernel
def unwind(powers: Floats, adjoints: Floats, mu: float, gradient: Floats) -> None:
    """`step_powers` backwards: add to the gradient in Q. The adjoints are used up."""
    size = len(gradient)
    back, flipped, in_step = np.empty((size, size)), np.empty((size, size)), np.zeros((size, size))
    transpose(powers[1], back)
    for m in range(len(powers) - 1, 0, -1):
        transpose(powers[m - 1], flipped)
        add_product(flipped, adjoints[m], in_step)
        add_product(adjoints[m], back, adjoints[m - 1])
    # The sum does not depend on mu, so mu counts as a constant.
    for i in range(size):
        for j in range(size):
            gradient[i, j] += in_step[i, j] / mu


@leaf
def longest_of(times: Floats) -> float:
    longest = 0.0
    for time in times:
        longest = max(longest, time)
    return longest


@kernel
def exponentials(generators: Floats, times: Floats) -> Floats:
    """exp(tQ) for generators (n, K, K), each at its own times (n, T): (n, T, K, K)."""
    count, size = generators.shape[:2]
    out = np.empty((count, times.shape[1], size, size))
    for n in range(count):
        mu, powers = expand(generators[n], longest_of(times[n]))
        weights = np.empty(len(powers))
        for t, time in enumerate(times[n]):
            matrix = squarings(powers, mu * time, weights)[-1]
            for i in range(size):
                for j in range(size):
                    out[n, t, i, j] = matrix[i, j]
                # The weights sum to 1 only up to rounding, and an absorbing row must be exact.
                if generators[n, i, i] == 0 and matrix[i].sum() == matrix[i, i]:
                    out[n, t, i, i] = 1.0
    return out


def transition_matrices(generators: Floats, times: Floats) -> Floats:
    """exp(tQ) for generators (..., K, K) and times (..., T), which broadcast: (..., T, K, K)."""
    size, count = generators.shape[-1], times.shape[-1]
    batch = np.broadcast_shapes(generators.shape[:-2], times.shape[:-1])
    stacked = np.array(np.broadcast_to(generators, (*batch, size, size)), float, order="C")
    spans = np.array(np.broadcast_to(times, (*batch, count)), float, order="C")
    matrices = exponentials(stacked.reshape(-1, size, size), spans.reshape(-1, count))
    return np.minimum(matrices, 1.0, out=matrices).reshape(*batch, count, size, size)
