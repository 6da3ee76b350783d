"""A prior on the average effect gives the conjugate update, and the prior's own draws show what was stated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpmix_nb as gm
from gpmix_nb import cli

COMPARED = {"arms": "email", "binary arms": "email", "dose": 2.0}


def average_draws(model, kind, scale="difference"):
    view = model.contrast(T1=COMPARED[kind]) if kind in COMPARED else model
    draws = view.to_xarray(scale=scale).ate.to_numpy().ravel()
    return np.log(draws) if "ratio" in scale else draws


def stated(kind, mean, sd, scale="difference"):
    pair = (np.exp(mean) if "ratio" in scale else mean, sd)
    return gm.LearnedPrior(effect={COMPARED[kind]: pair} if kind in COMPARED else pair, scale=scale)


def check_update(fit, kind, scale="difference", **options):
    """A prior as precise as the data and two of their sds away should take the mean half of the way."""
    before = average_draws(fit(kind, **options), kind, scale)
    model = fit(kind, prior=stated(kind, before.mean() - 2 * before.std(), before.std(), scale), **options)
    after = average_draws(model, kind, scale)
    assert (before.mean() - after.mean()) / before.std() == pytest.approx(1, abs=0.06)
    assert after.std() / before.std() == pytest.approx(0.5**0.5, abs=0.02)
    assert not any("contradict" in text for text in model.summary().warnings)
    return model


def test_every_kind_of_study_is_updated(fit, kind, tmp_path):
    model = check_update(fit, kind)
    again = gm.load(model.save(tmp_path / "model.gpmix"))
    assert again.prior == model.prior
    assert "Before the data, the average effect" in str(again.summary())
    assert np.array_equal(average_draws(again, kind), average_draws(model, kind))


@pytest.mark.parametrize(
    ("kind", "scale"),
    [
        ("binary", "ratio"),
        ("binary clusters", "odds_ratio"),
        ("count", "ratio"),
        ("survival", "hazard_ratio"),
        ("survival", "survival"),
        ("survival", "ratio"),
    ],
)
def test_on_every_scale(fit, kind, scale):
    check_update(fit, kind, scale)


@pytest.mark.parametrize("sampler", ["hmc", "features"])
@pytest.mark.parametrize("kind", ["gaussian", "binary"])
def test_with_every_sampler(fit, kind, sampler):
    check_update(fit, kind, sampler=sampler)


def test_on_dask_the_prior_is_about_all_the_rows(fit, study):
    dask = pytest.importorskip("dask.dataframe")
    varied = study.assign(score=study.score + study.drug * study.month)
    options = {"data": dask.from_pandas(varied, 3), "sampler": gm.Features(pilot_rows=60, held_rows=60)}
    model = fit("gaussian", prior=gm.LearnedPrior(effect=(7, 0.001)), **options)
    assert model.ate_interval() == pytest.approx((6.998, 7.002), abs=0.0003)
    assert abs(model.effect().mean() - 7) > 0.01
    assert not fit("gaussian", data=options["data"], sampler="prior").summary().conditioned


def test_against_the_normal_update_from_the_raw_means():
    rng = np.random.default_rng(1)
    T = np.arange(400) % 2
    Y = 50 + 3 * T + rng.normal(0, 10, 400)
    gap, variance = Y[T == 1].mean() - Y[T == 0].mean(), (Y[T == 1].var() + Y[T == 0].var()) / 200
    precision = 1 / variance + 1 / 0.8**2
    exact = stats.norm((gap / variance + 1 / 0.8**2) / precision, precision**-0.5)
    model = gm.GPMixture(gm.LearnedPrior(effect=(1, 0.8)), "mode", draws=8000).fit(Y, T, propensity=0.5)
    assert model.ate_interval() == pytest.approx(exact.interval(0.95), abs=0.1 * exact.std())
    # Each arm's mean takes half of the move, as the two are equally well known.
    assert model.outcome(T=0)[0] == pytest.approx(Y[T == 0].mean() + (gap - exact.mean()) / 2, abs=0.1)


def test_against_the_binomial_posterior_on_a_grid():
    T = np.repeat([0, 1], 200)
    Y = np.r_[np.arange(200) < 60, np.arange(200) < 36] * 1
    control, treated = np.meshgrid(*[np.linspace(0.002, 0.6, 600)] * 2)
    log_ratio = np.log(treated / control)
    density = stats.beta.pdf(control, 60, 140) * stats.beta.pdf(treated, 36, 164) * stats.norm.pdf(log_ratio, 0, 0.15)
    mean = np.average(log_ratio, weights=density)
    sd = np.average((log_ratio - mean) ** 2, weights=density) ** 0.5
    model = gm.GPMixture(gm.LearnedPrior(effect=(1, 0.15), scale="ratio"), "mode", draws=8000).fit(Y, T, propensity=0.5)
    assert np.log(model.ate_interval(scale="ratio")) == pytest.approx(
        stats.norm.interval(0.95, mean, sd), abs=0.15 * sd
    )


def test_a_prior_on_one_arm_leaves_what_the_data_say_of_the_other(fit):
    plain, firm = fit("arms"), fit("arms", prior=gm.LearnedPrior(effect={"email": (0, 0.001)}))
    call, email = (plain.contrast(T1=arm).to_xarray().ate.to_numpy().ravel() for arm in ("call", "email"))
    assert firm.ate(T1="email") == pytest.approx(0, abs=1e-4)
    assert firm.ate(T1="call") == pytest.approx(np.polyval(np.polyfit(email, call, 1), 0), abs=1e-3)


def test_a_prior_that_the_data_contradict_is_warned_of(study):
    with pytest.warns(gm.GPMixWarning, match="contradict the prior"):
        model = gm.GPMixture(gm.LearnedPrior(effect=(-2, 0.3)), "mode").fit(study.score, study.drug, X=study[["age"]])
    assert "Without the stated prior" in " ".join(model.summary().notes)


def test_the_report_says_that_a_prior_was_stated(fit, tmp_path):
    model = fit("gaussian", prior=gm.LearnedPrior(effect=(0.5, 0.2)))
    page = gm.report(model, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "combines these data with a stated prior" in page and "effect=(0.5, 0.2)" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect": (1, -1)}, "standard deviation is -1"),
        ({"effect": (np.nan, 1)}, "mean is nan"),
        ({"effect": 2}, "Give two numbers"),
        ({"effect": "21"}, "Give two numbers"),
        ({"effect": (0, 1), "scale": "ratio"}, "not its log"),
        ({"effect": (1, 1), "scale": "log"}, "scale is 'log'"),
        ({"scale": "ratio"}, "no effect"),
        ({"effect": {}}, "empty"),
        ({"effect": {"call": (1,)}}, "effect of 'call'"),
        ({"kernel": gm.kernels.Matern}, "kernel is"),
    ],
)
def test_impossible_priors_are_refused(options, message):
    with pytest.raises(gm.InputError, match=message):
        gm.LearnedPrior(**options)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("gaussian", {"effect": (1, 1), "scale": "ratio"}, "'score' can be negative"),
        ("binary", {"effect": (5, 1)}, "between -1 and 1"),
        ("survival", {"effect": (30, 1)}, "between -2 and 2"),
        ("count", {"effect": (1, 1), "scale": "odds_ratio"}, "odds are for"),
        ("arms", {"effect": (1, 1)}, "whose effect"),
        ("arms", {"effect": {"letter": (1, 1)}}, "'letter'"),
        ("arms", {"effect": {"none": (1, 1)}}, "compared with the control"),
        ("arms", {"effect": {"call": (1, 1), "CALL": (2, 1)}}, "twice"),
        ("dose", {"effect": {"high": (1, 1)}}, "a dose, such as"),
    ],
)
def test_a_prior_that_does_not_suit_the_study_is_refused(fit, kind, options, message):
    with pytest.raises(gm.InputError, match=message):
        fit(kind, prior=gm.LearnedPrior(**options))


def test_the_flags_state_the_same_prior(fit, study, tmp_path, capsys):
    study.to_csv(path := tmp_path / "study.csv", index=False)
    line = f"fit {path} --covariates age,month --sampler mode --json --outcome"

    def run(rest):
        status = cli.main(f"{line} {rest}".split())
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    expected = fit("gaussian", prior=gm.LearnedPrior(effect=(-0.5, 1))).ate()
    assert run("score --treatment drug --effect-prior -0.5,1")["ate"] == pytest.approx(expected, abs=1e-4)
    found = run("cured --treatment drug --effect-prior 0.9,0.001 --effect-prior-scale ratio --scale ratio")
    assert found["ate"] == pytest.approx(0.9, abs=0.001) and "log-normal" in found["stated_prior"]
    found = run("score --treatment arm --control none --effect-prior call=1,0.001 --effect-prior email=-1,0.001")
    assert [each["ate"] for each in found["contrasts"]] == pytest.approx([1, -1], abs=0.001)
    assert "Give two numbers" in run("score --treatment drug --effect-prior 2")
    assert "Add --effect-prior" in run("score --treatment drug --effect-prior-scale ratio")
    assert "--prior learned" in run("score --treatment drug --effect-prior 2,1 --prior paper")


def test_the_prior_s_draws_ignore_which_row_had_which_outcome(fit, study, kind, tmp_path):
    outcomes = ["score", "marks", "cured", "cost"] if kind != "weights" else ["score"]
    shuffled = study.assign(**study[[*outcomes, "days", "died"]].sample(frac=1, random_state=0).reset_index(drop=True))
    model, other = (fit(kind, data=data, sampler="prior") for data in (study, shuffled))
    draws = average_draws(model, kind)
    assert draws == pytest.approx(average_draws(other, kind), rel=1e-4, abs=1e-6)
    assert 0.4 < np.mean(draws > 0) < 0.6
    assert draws.std() > 3 * average_draws(fit(kind), kind).std()
    assert np.isfinite(model.outcome_table(study.head()).to_numpy()).all()
    assert "under the prior alone" in str(gm.load(model.save(tmp_path / "prior.gpmix")).summary())
    assert model.scales().prior.tolist() == pytest.approx(model.scales().posterior.tolist())


def test_the_prior_s_draws_have_the_stated_distribution(fit, kind):
    draws = average_draws(fit(kind, sampler="prior", prior=stated(kind, 0.1, 0.05)), kind)
    assert np.quantile(draws, [0.05, 0.5, 0.95]) == pytest.approx(
        stats.norm.ppf([0.05, 0.5, 0.95], 0.1, 0.05), abs=0.005
    )


@pytest.mark.parametrize(("kind", "scale"), [("binary", "ratio"), ("positive", "ratio"), ("survival", "hazard_ratio")])
def test_and_so_do_those_of_a_ratio(fit, kind, scale):
    draws = average_draws(fit(kind, sampler="prior", prior=stated(kind, -0.2, 0.3, scale)), kind, scale)
    assert np.quantile(draws, [0.05, 0.5, 0.95]) == pytest.approx(
        stats.norm.ppf([0.05, 0.5, 0.95], -0.2, 0.3), abs=0.03
    )


def test_the_prior_s_variation_follows_its_setting(fit):
    priors = (gm.LearnedPrior(heterogeneity=size) for size in (0.05, 0.5))
    slight, great = (gm.heterogeneity(fit("gaussian", sampler="prior", prior=prior)) for prior in priors)
    assert great.size / slight.size == pytest.approx(10, rel=0.25)
    assert great.chance_above(great.size) == pytest.approx(0.5, abs=0.01) and "No test" in repr(great)


def test_the_prior_can_be_drawn_but_not_checked(fit, tmp_path):
    model = fit("gaussian", sampler="prior")
    assert gm.plots.plot_effect(model, "age").lines and gm.plots.plot_sorted_effects(model).lines
    assert isinstance(gm.group_effects(model, "age"), pd.DataFrame)
    questions = [
        gm.check_model,
        gm.validate,
        gm.sensitivity,
        gm.GPMixture.potential_outcomes,
        lambda model: gm.average_effect(model, sample=True),
        lambda model: gm.report(model, tmp_path / "report.html"),
        lambda model: gm.compare({"a": model, "b": model}),
    ]
    for question in questions:
        with pytest.raises(gm.InputError, match="has seen the outcomes"):
            question(model)
    with pytest.raises(gm.InputError, match='prior="learned"'):
        fit("gaussian", sampler="prior", prior="paper")
