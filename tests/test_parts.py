"""The default model's tuned solvers agree with its plain version, and each of its parts can be replaced alone."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import gpmix_nb as gm
from gpmix_nb._learned.bases.additive import additive_groups
from gpmix_nb._learned.fit import Means
from gpmix_nb._learned.learning import choose_encoding, initial_fit, refine
from gpmix_nb._learned.rows import fit_encoding
from gpmix_nb._learned.scales.empirical_bayes import State
from gpmix_nb._learned.scales.hierarchy import Hyperprior, ScalePrior, build_hierarchy
from gpmix_nb._learned.solver.cells import Variances, add_up_cells, eliminate, eliminated_solver, kept_solver
from gpmix_nb._learned.solver.exact import Noise, Sites, Solver
from gpmix_nb._learned.solver.sums import FeatureMap, feature_solver
from gpmix_nb._learned.surfaces import Run, expansion, surface, surfaces
from gpmix_nb._learned.terms.clusters import covariance_of
from gpmix_nb._learned.terms.linear import FixedTerm, additive_block, coded, feature_term
from gpmix_nb._learned.terms.loadings import Loadings
from gpmix_nb._learned.terms.matern import matern_term
from gpmix_nb._learned.terms.term import Contrast, Term
from gpmix_nb._plain.learned import plain
from gpmix_nb.samplers.posterior import Problem

ROWS, DRAWS = 150, 6000
THREE_ARMS = np.column_stack([np.ones(3), [0, 1, 1], np.eye(3)])


def arms(table, rng, sort):
    t = rng.integers(len(table), size=ROWS)
    t = np.sort(t) if sort else t
    return Loadings(np.eye(len(table))[t], table), t, tuple((arm,) for arm in range(len(table)))


def dose(rng):
    codes = np.column_stack([np.ones(ROWS), rng.standard_normal(ROWS)])
    return Loadings(codes, np.array([[1, 0, 0.3], [0, 1, -0.5]])), np.zeros(ROWS, int), ((0, 1),)


# Each gives the rows' loadings, their strata, and each stratum's codes.
TREATMENTS = {
    "two arms": lambda rng: arms(plain.LOADINGS, rng, sort=True),
    "three arms, unsorted": lambda rng: arms(THREE_ARMS, rng, sort=False),
    "a dose": dose,
}


@pytest.fixture(params=[(name, kind) for name in TREATMENTS for kind in ("exact", "features")], ids=": ".join)
def twins(request):
    """A solver and its scales, and the plain model's data and scales, with a mask of those that the solver has."""
    (name, kind), rng = request.param, np.random.default_rng(0)
    loadings, stratum, strata = TREATMENTS[name](rng)
    X = np.column_stack([rng.standard_normal(ROWS), rng.integers(3, size=ROWS) - 1.0])
    groups, channels, hyperprior = additive_groups(X), loadings.table.shape[1], Hyperprior(2, 2, 0.13)
    blocks, sites = tuple(map(additive_block, groups)), Sites(rng.normal(size=ROWS), rng.uniform(0.5, 2, ROWS), stratum)
    seen = plain.Points(X, [group(X) for group in groups], loadings.values, rng.standard_normal((ROWS, 3)))
    noise = Noise(tuple(ScalePrior(codes, 0.3, 1) for codes in strata), *np.zeros((2, len(strata))))
    shapes = [(channels, len(groups)), channels, (channels, 2), len(strata)]
    scales = plain.Scales(*(rng.uniform(0.3, 0.9, shape) for shape in shapes))
    if kind == "exact":
        terms = feature_term(blocks, coded(blocks, X, loadings), hyperprior), matern_term(X, loadings, hyperprior)
        solver = Solver((FixedTerm(seen.fixed), *terms), sites, noise)
    else:
        design, batches = FeatureMap(blocks, 3, loadings.table, strata), []
        for rows in (stratum == each for each in range(len(strata))):
            part = Sites(sites.y[rows], sites.ratio[rows], stratum[rows])
            batches.append((design.matrix(X[rows], loadings.codes[rows], seen.fixed[rows], part), part))
        solver = feature_solver(design, design.add_up(batches), noise, hyperprior)
        assert len(solver.sites.y) < ROWS / 2
        scales = replace(scales, amplitudes=0 * scales.amplitudes, inverse_lengths=0 * scales.inverse_lengths)
    return solver, plain.Data(sites.y, seen, stratum, sites.ratio), scales, scales.flat() > 0


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-5), (False, 0.02)])
def test_marginal_likelihood_and_gradient_are_the_plain_ones(twins, double, tolerance):
    solver, data, scales, used = twins
    solution = solver.solve(scales.flat()[used], double)
    assert solution.root.dtype == (np.float64 if double else np.float32)
    assert solution.log_marginal_likelihood == pytest.approx(plain.log_marginal_likelihood(data, scales), abs=tolerance)
    assert_allclose(solution.gradient, plain.gradient(data, scales)[used], atol=tolerance)


def test_the_energy_and_its_gradient_include_the_prior(twins):
    solver, data, scales, used = twins
    hierarchy = build_hierarchy(solver.priors)
    medians, J = np.zeros(len(used)), np.zeros((len(used), hierarchy.size))
    medians[used], J[used] = hierarchy.medians, hierarchy.J.toarray()
    state = State(solver, hierarchy, hierarchy.nearest(scales.flat()[used]))
    energy, gradient = plain.energy(data, scales.filled(medians), J)(state.z)
    assert state.energy == pytest.approx(energy, abs=0.02)
    assert_allclose(state.gradient, gradient, atol=0.05)


def test_the_posterior_is_the_plain_one(twins):
    solver, data, scales, used = twins
    (_, own), (term, weights), *process = solver.solve(scales.flat()[used], True).draw(DRAWS, np.random.default_rng(1))
    codes = np.linspace(-1, 1, len(term.table))
    found = data.seen.fixed @ own + np.hstack(data.seen.groups) @ np.tensordot(codes, weights, 1)
    found += sum(np.tensordot(codes, values, 1) for _, values in process)
    mean, covariance = plain.posterior(
        data, replace(data.seen, loadings=np.tile(codes @ term.table, (ROWS, 1))), scales
    )
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(found[:, 0], mean, atol=1e-5)
    # Five standard errors of a sample variance, which bound those of the covariances.
    assert np.abs((np.cov(found[:, 1:]) - covariance) / np.outer(sd, sd)).max() < 5 * np.sqrt(2 / DRAWS)


def fit_of(Y, T, X, choose_encoding=choose_encoding):
    problem = Problem(Y, T, X, X[:, :0], np.full(len(Y), 0.5))
    encoding = choose_encoding(problem)
    return initial_fit(encoding, encoding(problem), gm.LearnedPrior(), progress=False)


def with_solver(fit, **changes):
    """The fit with other terms or another noise, and so other scales."""
    solver = replace(fit.state.solver, **changes)
    hierarchy = build_hierarchy(solver.priors)
    return replace(fit, state=State(solver, hierarchy, np.zeros(hierarchy.size)))


def effect_of(fit, rng):
    rows, none = fit.rows, np.empty((len(fit.rows.y), 0))
    problem, draws = Problem(rows.y, rows.t, none, none, rows.propensity), fit.state.solution.draw(2000, rng)
    return surfaces(fit, [draws], problem, np.zeros(0), Run(rng, 2000, 1, False)).effects[0]


def learned(fit):
    return refine(fit.likelihood.learn(fit), gm.LearnedPrior(), 0.1)


@dataclass(frozen=True)
class ThreeArms:
    table, strata, assignment = THREE_ARMS, ((0,), (1,), (2,)), None
    families = groups = ()

    def stratum(self, t):
        return t.astype(int)

    def codes(self, t):
        return np.eye(3)[self.stratum(t)]

    def received(self, t):
        return t[:, None] > 0

    def chances(self, propensity):
        return np.empty((len(propensity), 0))

    def features(self, t):
        return self.codes(t)


def test_another_treatment_needs_no_other_change():
    rng = np.random.default_rng(0)
    X, T = rng.standard_normal((300, 2)), np.arange(300) % 3.0
    Y = np.sin(X[:, 0]) + (T > 0) + (T == 2) * X[:, 1] + rng.normal(0, 0.1 + 0.1 * T)
    fit = learned(fit_of(Y, T, X, lambda problem: fit_encoding(problem, ThreeArms())))
    last_two = np.array([0, -1, 1])
    contrast = Contrast(last_two, last_two, True, 2, 100, rng)
    found = surface(fit, expansion([fit.state.solution.draw(100, rng)], contrast), contrast, 0, fit.encoding.scale)
    assert np.sqrt(np.mean((found.mean(X) - X[:, 1]) ** 2)) < 0.15
    assert_allclose(fit.encoding.scale * fit.state.solution.noise_sd, [0.1, 0.2, 0.3], rtol=0.25)


@dataclass(frozen=True)
class KnownVariances:
    """As in a meta-analysis, where each outcome comes with its standard error."""

    variances: np.ndarray
    name, notes = "gaussian", ()

    def sites(self, rows, f=None):
        return Sites(rows.y, self.variances[rows.position], rows.stratum)

    def noise(self, counts):
        return Noise(tuple(ScalePrior(s, median=1, spread=0) for s in range(len(counts))), 0 * counts, 0 * counts)

    def learn(self, fit):
        return fit.searched(60)

    def adapt(self, fit):
        return fit

    def totals(self, rows, fitted, sites):
        return np.zeros(0)

    def means(self, rows, f, totals, rng):
        return Means()

    def outcomes(self, rows, sites):
        return sites


def test_another_likelihood_needs_no_other_change():
    rng = np.random.default_rng(0)
    T, X = np.arange(200) % 2.0, np.empty((200, 0))
    fit = fit_of(Y := T + rng.standard_normal(200), T, X)
    # The stated errors are not the outcomes' real spread, so a fit that learned the noise would not match.
    likelihood = KnownVariances((np.where(T, 0.5, 0.2) / fit.encoding.scale) ** 2)
    fit = with_solver(fit.under(likelihood), noise=likelihood.noise(np.bincount(fit.rows.stratum)))
    draws = effect_of(learned(fit), rng).draws(X[:1])
    error = np.hypot(0.5, 0.2) / np.sqrt(100)
    assert draws.mean() == pytest.approx(Y[T == 1].mean() - Y[T == 0].mean(), abs=0.1 * error)
    assert draws.std() == pytest.approx(error, rel=0.06)


@dataclass(frozen=True, eq=False)
class Intercepts(Term):
    """A random intercept for each cluster, given as a column of indicators."""

    members: np.ndarray

    def add_to(self, K):
        K += self.scales[0] ** 2 * self.members @ self.members.T

    def gradient(self, Q):
        return self.scales**2 * np.sum(self.members * (Q @ self.members))

    def sensitivities(self, alpha):
        return (2 * self.scales[:, None] ** 2 * (self.members @ (alpha @ self.members))).astype(self.dtype)

    def draw(self, values, normal, tolerance):
        intercepts = self.scales[0] * normal(self.members.shape[1])
        values += self.members @ intercepts
        return lambda alpha: intercepts + self.scales[0] ** 2 * self.members.T @ alpha

    def extend(self, total, states, contrast):
        return total


def test_another_kernel_term_needs_no_other_change():
    rng = np.random.default_rng(0)
    cluster, X = np.arange(240) // 6, np.empty((240, 0))
    T = cluster % 2.0
    fit = fit_of(Y := T + rng.standard_normal(40)[cluster] + rng.normal(0, 0.5, 240), T, X)
    term = Intercepts(np.eye(40)[cluster[fit.rows.position]], priors=(ScalePrior("clusters", 0.3, 1.5),))
    fit = learned(with_solver(fit, terms=(fit.state.solver.terms[0], term, *fit.state.solver.terms[1:])))
    means = Y.reshape(20, 2, 6).mean(axis=2)
    assert effect_of(fit, rng).draws(X[:1]).std() == pytest.approx(
        np.sqrt(means.var(axis=0, ddof=1).sum() / 20), rel=0.1
    )


@pytest.mark.parametrize(
    "codes", [lambda t: np.eye(3)[t.astype(int)], lambda t: t[:, None] ** [0, 1, 2]], ids=["arms", "a dose"]
)
def test_clusters_from_sums_have_the_posterior_of_the_rows(codes, request):
    """Some clusters have one row or one value, so that their cells' sizes are singular."""
    rng, is_dose = np.random.default_rng(0), "dose" in request.node.name
    cluster, x = np.append(rng.integers(12, size=ROWS - 3), [12, 13, 13]), rng.standard_normal((ROWS, 1))
    t = np.where(cluster == 13, 1, rng.uniform(0, 3, ROWS))
    table, strata = (np.eye(3), ((0, 1, 2),)) if is_dose else (THREE_ARMS, ((0,), (1,), (2,)))
    Z, stratum, own = codes(t), t.astype(int) * (not is_dose), np.column_stack([t, t**0])
    sites, noise_sd = Sites(rng.normal(size=ROWS), rng.uniform(0.5, 2, ROWS), stratum), rng.uniform(0.5, 1, len(strata))
    blocks, hyperprior = tuple(map(additive_block, additive_groups(x, rough=0))), Hyperprior(1, 1, 0.2)
    design, batches = FeatureMap(blocks, 2, table, strata, ((ScalePrior("slope", 1, 1), 1),)), []
    for rows in (stratum == each for each in range(len(strata))):
        part = Sites(sites.y[rows], sites.ratio[rows], stratum[rows])
        batches.append((design.matrix(x[rows], Z[rows], own[rows], part), part, cluster[rows], Z[rows]))
    cells, scales = add_up_cells(design, batches, 14), rng.uniform(0.2, 0.8, table.shape[1])
    noise = Noise(tuple(ScalePrior(each, 1, 1) for each in strata), *np.zeros((2, len(strata))))

    term = feature_term(blocks, coded(blocks, x, Loadings(Z, table)), hyperprior)
    term, covariance, prior = term.at(rng.uniform(0.2, 0.8, len(term.priors))), covariance_of(table, scales), [0.09, 1]
    K = (cluster[:, None] == cluster) * (Z @ covariance @ Z.T) + own * prior @ own.T
    term.add_to(K := K + np.diag(noise_sd[stratum] ** 2 * sites.ratio))

    solver, at = kept_solver(design, cells, noise, hyperprior), np.r_[0.3, term.scales, scales, noise_sd]
    kept, step = solver.solve(at, double=True), np.exp(1e-5 * (np.arange(len(at)) == 0))
    assert kept.log_marginal_likelihood == pytest.approx(multivariate_normal(cov=K).logpdf(sites.y), abs=1e-4)
    rise = solver.solve(at * step, True).log_marginal_likelihood - solver.solve(at / step, True).log_marginal_likelihood
    assert kept.gradient[0] == pytest.approx(rise / 2e-5, abs=1e-4)
    merged = eliminated_solver(design, eliminate(design, cells, Variances(covariance, noise_sd)), noise, hyperprior)
    mean = merged.solve(np.r_[0.3, term.scales, 1], double=True).draw(1, rng)[0][1][:, 0]
    assert_allclose(mean, prior * (own.T @ np.linalg.solve(K, sites.y)), atol=1e-6)
