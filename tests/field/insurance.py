"""Insurance, credit and markets."""

import math

import numpy as np
from scipy import stats

import rarefit as rf
import exact
from .problem import Problem
from .solvers import inverted, plane_hitting, quadratic_form


def ruin():
    """Claims with a stretched exponential tail use up the capital within 40 quarters."""
    claims = stats.weibull_min(0.6)
    model = rf.MarkovChain(lambda x, u: x + 2 - (-math.log(u)) ** (1 / 0.6), 150.0, noise="uniform")
    event = rf.Hitting(0, side="below", horizon=40)
    return Problem(model, event, lambda: exact.ruin_times(claims, 2, 150, 40).sum())


def annual_loss():
    """A negative binomial number of lognormal losses exceeds 3,000."""
    losses, count = stats.lognorm(1.3), stats.nbinom(10, 0.2)
    event = rf.SumTail(count, above=3000)
    return Problem(losses, event, lambda: exact.sum_above(losses, count, 3000))


def loan_book():
    """Sixty loans of three grades, under a Student copula, lose over 170 of their 240."""
    sizes, chances = np.tile(np.arange(2, 7), 12), np.repeat([0.002, 0.01, 0.03], 20)
    return Problem(
        rf.Joint([stats.bernoulli(p) for p in chances], correlation=0.15, df=10),
        rf.Exceedance(170.5, of=lambda x: np.sum(sizes * x)),
        lambda: exact.portfolio_losses(sizes, chances, 0.15, 10)[171:].sum(),
    )


def option_book():
    """A book of options on 15 correlated prices, by its deltas and gammas, loses over 150."""
    covariance = 0.7 ** abs(np.subtract.outer(np.arange(15), np.arange(15)))
    deltas, gammas = 2 * np.cos(np.arange(15)), np.linspace(1.2, -0.6, 15)

    def answer():
        root = np.linalg.cholesky(covariance)
        weights, axes = np.linalg.eigh(root.T * gammas @ root)
        return inverted(quadratic_form(weights, deltas @ root @ axes), 150, 0.5 / weights.max())

    event = rf.Exceedance(150, of=lambda x: np.sum(deltas * x + gammas * x**2))
    return Problem(stats.multivariate_normal(np.zeros(15), covariance), event, answer)


def firm_default():
    """A firm's leverage, under stochastic volatility, reaches its barrier within 52 weeks."""

    def mean(x):
        return x[0] - 0.001, 0.9 * x[1]

    def sd(x):
        return 0.02 * np.exp(x[1]), 0.1

    def step(x, z):
        return x[0] - 0.001 + 0.02 * math.exp(x[1]) * z[0], 0.9 * x[1] + 0.1 * z[1]

    return Problem(
        rf.MarkovChain(step, (0, 0), noise_dim=2),
        rf.Hitting(1.1, horizon=52),
        lambda: plane_hitting(mean, sd, (0, 0), (-0.5, 1.1, 400), (-1, 1.7, 31), 52),
    )


def annuity():
    """The present value of a payment for ever, under random returns, has a power tail."""

    def answer():
        logs, w = exact.quadrature(-1, 16, 600)
        means = np.logaddexp(0, logs) - 0.1
        moves = stats.norm.pdf(logs, means[:, None], 0.2) * w
        law = np.linalg.matrix_power(moves, 2048)[100]
        return law @ stats.norm.sf(math.log(2000), means, 0.2) / law.sum()

    model = rf.MarkovChain(lambda x, z: (1 + x) * math.exp(0.2 * z - 0.1), 10.0)
    return Problem(model, rf.StationaryTail(2000.0), answer)


def three_lines():
    """Motor, liability and storm losses, each with its own law, together exceed 5,000."""
    laws = [stats.gamma(20, scale=10), stats.lognorm(0.8, scale=60), stats.lomax(4.5, scale=150)]

    def answer():
        """The first two by convolution on a grid, and the third given their sum."""
        grid = np.arange(0, 5000.25, 0.5)
        first, second = (-np.diff(law.sf(np.append(0, grid + 0.25))) for law in laws[:2])
        both = np.convolve(first, second)
        beyond = laws[1].sf(5000.25) + both[len(grid) :].sum()
        return both[: len(grid)] @ laws[2].sf(5000 - grid) + beyond

    return Problem(laws, rf.Exceedance(5000, of=lambda x: x[0] + x[1] + x[2]), answer)


PROBLEMS = ruin, annual_loss, loan_book, option_book, firm_default, annuity, three_lines
