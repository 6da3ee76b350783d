"""Each average pays for the overlap that it lacks, and for no other."""

import numpy as np
import pytest
from scipy.special import expit

import gpmix_nb as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")


def widths(model):
    return {on: (found := gm.average_effect(model, on)).upper - found.lower for on in ("treated", "control")}


@pytest.mark.parametrize("sampler", ["hmc", gm.Features(pilot_rows=200)], ids=["exact", "features"])
def test_only_the_average_over_stranded_rows_widens(sampler):
    """Past x = 0.5 everyone is treated. The controls all have treated rows beside them, in both studies."""
    rng = np.random.default_rng(0)
    X, coin, noise = rng.uniform(-2, 2, (400, 2)), rng.random(400) < 0.5, rng.normal(0, 0.3, 400)
    f0 = np.sin(X[:, 1]) + np.logaddexp(0, 2 * X[:, 0]) / 2
    mixed, stranded = (
        gm.GPMixture(sampler=sampler).fit(f0 + T + noise, T, X=X) for T in (coin, coin | (X[:, 0] > 0.5))
    )
    assert widths(stranded)["treated"] > 2 * widths(mixed)["treated"]
    assert widths(stranded)["control"] < 1.5 * widths(mixed)["control"]
    lower, upper = stranded.effect_interval(np.array([[-1, 0], [1.8, 0]]))
    assert (upper - lower)[1] > 3 * (upper - lower)[0]


def test_unlike_controls_do_not_blur_the_trainees_average():
    """Most of the PSID's men are unlike any trainee. The experiment on the same trainees found 1.79."""
    model = gm.fit(gm.datasets.load_psid(), outcome="earnings_1978", treatment="training")
    treated, spans = gm.average_effect(model, "treated"), widths(model)
    assert treated.lower < 1.79 < treated.upper
    assert spans["treated"] < spans["control"] / 3


def test_an_interaction_that_drives_treatment_and_outcome_does_not_confound():
    """In Nie and Wager's set-up A it is sin(pi x1 x2). The standard error of this mean of 16 errors is about 0.03."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(16):
        X = rng.random((500, 6))
        T = rng.random(500) < (wave := np.sin(np.pi * X[:, 0] * X[:, 1])).clip(0.1, 0.9)
        Y = wave + X[:, 3] + rng.standard_normal(500)
        errors.append(gm.GPMixture(sampler="mode", draws=20).fit(Y, T, X=X).ate())
    assert abs(np.mean(errors)) < 0.08


def test_effects_at_the_rows_need_no_propensity_and_no_controls():
    rng = np.random.default_rng(0)
    X, W = rng.standard_normal((2, 200, 2))
    T = rng.random(200) < (e := expit(2 * X[:, 0] + W[:, 0]).clip(0.02, 0.98))
    model = gm.GPMixture(sampler="mode").fit(
        X[:, 0] + W[:, 0] + T + rng.standard_normal(200), T, X=X, W=W, propensity=e
    )
    np.testing.assert_allclose(model.effect(X), model.effect())
    assert gm.average_effect(model, "treated").effect == pytest.approx(model.effect()[T].mean())
