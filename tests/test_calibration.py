"""The samplers for the paper's prior draw from its posterior, and these tests notice when they do not."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from gpmix_nb._paper import collapsed as integrated
from gpmix_nb._paper import gibbs as conditionals
from gpmix_nb._paper import joint, marginal, moves
from gpmix_nb._paper.weight_space import set_up
from gpmix_nb.diagnostics import ess
from gpmix_nb.kernels import Linear, Matern, SquaredExponential
from gpmix_nb.priors import PaperPrior
from gpmix_nb.samplers import gibbs
from gpmix_nb.samplers.collapsed import Collapsed
from gpmix_nb.samplers.gibbs import Gibbs
from gpmix_nb.samplers.posterior import Problem

# Nothing in this prior depends on the outcome, so data can be simulated from it.
PRIOR = PaperPrior(Linear(0.7, 0.5) + Matern(0.7), SquaredExponential(3.0), 4.0, noise_scale=1.0, probit_sd=0.6)
NOISE = stats.invgamma(PRIOR.noise_shape, scale=PRIOR.noise_scale)
FALSE_ALARM = 0.001  # for each test, shared among its statistics


def simulate(g, h, e, variance, rng):
    """Y and T from the paper's mixture for Y*, which is then transformed back."""
    T = 1.0 * (rng.random(len(e)) < e)
    Y_star = g + np.where(T, rng.normal((1 - e) * h, variance**0.5 / e), rng.normal(-e * h, variance**0.5 / (1 - e)))
    return np.where(T, e, e - 1) * Y_star, T


def log_jacobian(model, beta):
    """What turns the log density of Y into that of Y*."""
    e = np.clip(ndtr(model.probit.design @ beta), 1e-12, 1 - 1e-12)
    return np.log(np.where(model.problem.treated, e, 1 - e)).sum()


def misprint_mean_of_g(monkeypatch):
    def draw_u(model, terms, h, variance, rng):  # D⁻¹Y* - m in place of D⁻¹(Y* - m)
        D = variance * terms.K
        return conditionals._draw_weights(model.g.root, terms.Y_star - D * terms.Lambda * h, D, rng)

    monkeypatch.setattr(conditionals, "_draw_u", draw_u)


def misprint_noise(monkeypatch):
    right, last = conditionals._draw_variance, [1.0]

    def draw_variance(model, terms, g, h, rng):  # σ²D in place of D / σ²
        last[0] = right(model, replace(terms, K=last[0] ** 2 * terms.K), g, h, rng)
        return last[0]

    monkeypatch.setattr(conditionals, "_draw_variance", draw_variance)


def misprint_metropolis(monkeypatch):
    right, right_marginal = joint.log_conditional, marginal.Marginal.__call__

    def misprinted(self, theta):
        point = right_marginal(self, theta)
        return replace(point, log_density=point.log_density + log_jacobian(self.model, theta[:-1]))

    monkeypatch.setattr(joint, "log_conditional", lambda *given: right(*given) + log_jacobian(*given[:2]))
    monkeypatch.setattr(marginal.Marginal, "__call__", misprinted)


def misprint_collapsed_noise(monkeypatch):
    """The collapsed sampler has no conditionals, so it gets the same slip in its likelihood: σ⁶ for σ²."""
    right = integrated._log_likelihood
    monkeypatch.setattr(integrated, "_log_likelihood", lambda log_variance, *data: right(3 * log_variance, *data))


def geweke_p_value(known, steps=10_000):
    """Alternate a step of the Gibbs sampler with fresh data. A right sampler leaves the prior unchanged."""
    rng = np.random.default_rng(0)
    X = np.linspace(-1.5, 1.5, 4)[:, None]
    problem = Problem(np.zeros(4), np.array([0.0, 1, 0, 1]), X, X[:, :0], ndtr(0.5 * X[:, 0]) if known else None)
    model, seen = set_up(problem, PRIOR, rng), []
    for state in islice(gibbs._chain(model, 200, rng), steps):
        g, h = model.g.root @ state.u, model.h.root @ state.v
        e = problem.propensity if known else ndtr(state.beta[0] + state.beta[1] * X[:, 0])
        residual = (problem.Y - (problem.treated + e - 1) * g - e * (1 - e) * h) / state.variance**0.5
        normals = [g[0] / PRIOR.kernel_g.variance(X)[0] ** 0.5, h[1] / PRIOR.kernel_h.scale, residual[2]]
        seen.append([state.variance, *normals, *([] if known else state.beta / PRIOR.probit_sd)])
        problem.Y[:], problem.treated[:] = simulate(g, h, e, state.variance, rng)
    seen = np.array(seen[200:])
    uniforms = np.column_stack([NOISE.cdf(seen[:, 0]), ndtr(seen[:, 1:])]).T
    centred = [*(uniforms - 1 / 2), *((uniforms - 1 / 2) ** 2 - 1 / 12)]
    scores = np.array([values.mean() / values.std() * ess(values) ** 0.5 for values in centred])
    return len(scores) * 2 * stats.norm.sf(np.abs(scores).max())


@pytest.mark.parametrize("known", [True, False])
def test_gibbs_passes_geweke(known):
    assert geweke_p_value(known) > FALSE_ALARM


@pytest.mark.parametrize(
    ("misprint", "known"), [(misprint_mean_of_g, True), (misprint_noise, True), (misprint_metropolis, False)]
)
def test_gibbs_fails_geweke_with_a_misprint(monkeypatch, misprint, known):
    misprint(monkeypatch)
    assert geweke_p_value(known) < FALSE_ALARM


def calibration_p_value(known, data_sets=400):
    """Simulation-based calibration: the rank of the truth among a right sampler's draws is uniform."""
    rng, rows, ranks = np.random.default_rng(0), 10, []
    X = np.append(np.linspace(-1.5, 1.5, rows), 2.5)[:, None]  # the last row is not in the fit
    for _ in range(data_sets):
        g, h = (rng.multivariate_normal(np.zeros(rows + 1), k(X, X)) for k in (PRIOR.kernel_g, PRIOR.kernel_h))
        beta, variance = rng.normal(0, PRIOR.probit_sd, 2), NOISE.rvs(random_state=rng)
        e = ndtr(beta[0] + beta[1] * X[:, 0])
        Y, T = simulate(g, h, e, variance, rng)
        problem = Problem(Y[:rows], T[:rows], X[:rows], X[:rows, :0], e[:rows] if known else None)
        posterior = Collapsed(burn_in=12, thin=2).sample(problem, PRIOR, rng, draws=14, chains=1)
        effect, trace = posterior.effect.draws(X), posterior.trace
        pairs = [(trace["ate"], g[:rows].mean()), (trace["noise_sd"], variance**0.5), (effect[:, -1], g[-1])]
        if known:
            f0 = (e - 1) * g + e * (1 - e) * h
            pairs += zip(posterior.baseline.draws(np.column_stack([X, e])).T[[3, -1]], f0[[3, -1]])
        else:
            pairs += [(trace["probit_0"], beta[0]), (np.abs(trace["probit_1"]), abs(beta[1]))]
        ranks.append([np.sum(draws < truth) for draws, truth in pairs])
    counts = [np.bincount(column // 3, minlength=5) for column in np.transpose(ranks)]
    return len(counts) * stats.chisquare(counts, axis=1).pvalue.min()


def test_collapsed_is_calibrated_with_known_propensities():
    assert calibration_p_value(known=True) > FALSE_ALARM


@pytest.mark.parametrize(("enough_accepted", "data_sets"), [(-1, 400), (2, 200)], ids=["independence", "hamiltonian"])
def test_collapsed_is_calibrated_with_unknown_propensities(monkeypatch, enough_accepted, data_sets):
    monkeypatch.setattr(moves, "ENOUGH_ACCEPTED", enough_accepted)
    assert calibration_p_value(known=False, data_sets=data_sets) > FALSE_ALARM


@pytest.mark.parametrize(("misprint", "known"), [(misprint_collapsed_noise, True), (misprint_metropolis, False)])
def test_collapsed_is_not_calibrated_with_a_misprint(monkeypatch, misprint, known):
    misprint(monkeypatch)
    monkeypatch.setattr(moves, "ENOUGH_ACCEPTED", -1)  # the misprint has no gradient to go with it
    assert calibration_p_value(known) < FALSE_ALARM


@pytest.mark.parametrize("known", [True, False])
def test_gibbs_and_collapsed_agree(known):
    rng = np.random.default_rng(1)
    X, W, new = rng.normal(size=(30, 2)), rng.normal(size=(30, 1)), np.array([[0.0, 0.0], [3.0, -2.0]])
    e = ndtr(0.5 * X[:, 0] - 0.3 * W[:, 0])
    Y, T = simulate(1 + np.sin(X[:, 0]), 2 * X[:, 1] + W[:, 0], e, 0.5, rng)
    problem = Problem(Y, T, X, W, e if known else None)

    def quantities(sampler):
        posterior = sampler.sample(problem, PRIOR, rng)
        return [*posterior.trace.values(), *posterior.effect.draws(new).T.reshape(2, posterior.chains, -1)]

    scores = []
    for slow, fast in zip(quantities(Gibbs()), quantities(Collapsed()), strict=True):
        for summary in (lambda draws: draws, lambda draws: np.abs(draws - draws.mean())):
            one, other = summary(slow), summary(fast)
            scores.append((one.mean() - other.mean()) / np.sqrt(one.var() / ess(one) + other.var() / ess(other)))
    assert np.abs(scores).max() < stats.norm.isf(FALSE_ALARM / 2 / len(scores))
