"""The methods that are compared. Each fits (Y, T, X), is not told the propensity, and gives effects with intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegressionCV
from sklearn.preprocessing import scale

import gpmix_nb as gm
from gpmix_nb._util.records import Array

SWEEPS = {"num_gfr": 10, "num_burnin": 200, "num_mcmc": 500}


@dataclass(frozen=True)
class Estimate:
    """Effects with 95% intervals at the rows asked for, and the interval of their average where there is one."""

    effect: Array
    lower: Array
    upper: Array
    ate_interval: tuple[float, float] | None


def from_draws(draws: Array) -> Estimate:
    """Summarise (rows, draws) posterior draws."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    return Estimate(draws.mean(axis=1), lower, upper, tuple(np.quantile(draws.mean(axis=0), [0.025, 0.975])))


def logistic_propensity(X: Array, T: Array) -> Array:
    """The propensity that BCF and BART get as a covariate: cross-validated penalised logistic regression."""
    fit = LogisticRegressionCV(Cs=6, cv=3, scoring="neg_log_loss", max_iter=200).fit(scale(X), T)
    return fit.predict_proba(scale(X))[:, 1].clip(0.02, 0.98)


def ours(Y: Array, T: Array, X: Array, seed: int, rows: Array | None = None, sampler: str = "auto") -> Estimate:
    model = gm.GPMixture(sampler=sampler, random_state=seed, progress=False).fit(Y, T, X=X)
    return Estimate(model.effect(rows), *model.effect_interval(rows), model.ate_interval(rows))


def bcf(Y: Array, T: Array, X: Array, seed: int) -> Estimate:
    from stochtree import BCFModel

    model = BCFModel()
    model.sample(X, T.astype(float), Y, logistic_propensity(X, T), general_params={"random_seed": seed}, **SWEEPS)
    return from_draws(model.tau_hat_train.reshape(len(Y), -1))


def bart(Y: Array, T: Array, X: Array, seed: int) -> Estimate:
    from stochtree import BARTModel

    model, X = BARTModel(), np.column_stack([X, logistic_propensity(X, T)])
    seen, flipped = np.column_stack([X, T]), np.column_stack([X, 1 - T])
    model.sample(seen, Y, X_test=flipped, general_params={"random_seed": seed}, **SWEEPS)
    return from_draws((2 * T - 1)[:, None] * (model.y_hat_train - model.y_hat_test))


def forest(Y: Array, T: Array, X: Array, seed: int, rows: Array | None = None, **options: object) -> Estimate:
    from econml.dml import CausalForestDML

    options = {"n_estimators": 1000, "n_jobs": 1} | options
    model = CausalForestDML(discrete_treatment=True, random_state=seed, **options).fit(Y, T, X=X)
    effects = model.effect_inference(X if rows is None else rows)
    return Estimate(effects.point_estimate, *effects.conf_int(), None)


METHODS: dict[str, Callable[..., Estimate]] = {"gpmix": ours, "BCF": bcf, "BART": bart, "Causal forest": forest}
