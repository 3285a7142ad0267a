"""Agreement with other people's programs and published results."""

import numpy as np
import pandas as pd
import pytest
from by_arm import ByArm
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from support import ROOT, arm_row, command, fit, households, row

import spillover
from spillover.simulation.policies import confounding, tilts

BOGOTA = "bogota/Public_Data_AEJApp_2010-0132.dta"
VACCINE = {"cluster": "group", "treatment": "A", "outcome": "Y", "unit_covariates": ["X1", "X2"]}


def test_one_person_clusters_agree_with_doubleml():
    import doubleml

    frame = households(800, (1,), confounding=0.6)
    forest, logit = (
        RandomForestRegressor(20, min_samples_leaf=10, random_state=0),
        LogisticRegression(),
    )
    result = fit(
        frame,
        data={"unit_covariates": ["x", "girl"]},
        design={"kind": "super_learner", "learners": [logit]},
        crossfit={"folds": 3, "repeats": 1, "learners": [ByArm(forest)], "ensemble": "best"},
    )
    folds = result.table("folds")["fold"].to_numpy()
    data = doubleml.DoubleMLData(frame[["y", "a", "x", "girl"]], "y", "a")
    peer = doubleml.DoubleMLIRM(data, forest, logit, draw_sample_splitting=False)
    peer.set_sample_splitting(
        [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(3)]
    ).fit()
    found = row(result, "direct")
    assert found["estimate"] == pytest.approx(peer.coef[0], abs=1e-10)
    # DoubleML divides by N, and this product by N - 1.
    assert found["std_error"] == pytest.approx(peer.se[0] * np.sqrt(800 / 799), abs=1e-10)


@pytest.mark.parametrize(
    ("model", "design", "lme4"),
    [
        ("treatment", {}, [-0.667192, -0.032801, 0.199788, 0.650101, -1952.653038]),
        (
            "participation",
            {"participation": "B", "randomisation": 2 / 3},
            [0.180407, -0.096114, 0.393133, 1.212780, -1789.642090],
        ),
    ],
)
def test_vaccinesim_matches_lme4_and_inferference(reference_data, model, design, lme4):
    result = spillover.estimate(
        reference_data / "vaccinesim/vaccinesim.csv",
        **VACCINE,
        design={"kind": "mixed_logistic", **design},
        estimators=["ipw"],
        policy={"alpha": [0.3, 0.45, 0.6], "reference": 0.45},
    )
    np.testing.assert_allclose(result.table("parameters")["estimate"], lme4, atol=1e-3)
    theirs = pd.read_csv(reference_data / "vaccinesim/inferference_ipw.csv").query(
        "model == @model"
    )
    both = theirs.merge(result.tidy().query("population == 'all'"), on=["effect", "alpha"])
    assert len(both) == len(theirs) == 21
    np.testing.assert_allclose(both["estimate_y"], both["estimate_x"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(both["std_error_y"], both["std_error_x"], rtol=0.02)


@pytest.mark.parametrize(
    ("outcome", "terms", "lme4"),
    [
        (
            "Y",
            ["A", "share_treated", "X1", "X2"],
            [0.519757, -0.134781, -0.425214, -0.017113, -0.012625, 0, 0.167335, -1575.175693],
        ),
        (
            "X2",
            ["A", "X1"],
            [1.353889, -0.00137125, -0.0000540465, 1.996950, 0.000873436, 5035.670883],
        ),
    ],
)
def test_vaccinesims_linear_models_match_lme4(reference_data, outcome, terms, lme4):
    result = spillover.estimate(
        reference_data / "vaccinesim/vaccinesim.csv",
        **VACCINE | {"outcome": outcome, "unit_covariates": []},
        design={"kind": "bernoulli", "probability": 0.4},
        estimators=["parametric"],
        parametric={"terms": terms, "per_type": False},
    )
    np.testing.assert_allclose(result.table("parameters")["estimate"], lme4, rtol=5e-5)


@pytest.fixture(scope="module")
def bogota(reference_data):
    """The study as shipped, but for fewer repeats; docs/bogota.md reports all 100."""
    return spillover.estimate(
        reference_data / BOGOTA, ROOT / "config/bogota.yaml", crossfit={"repeats": 5}
    )


def test_bogota_has_every_count_of_the_recipe(bogota):
    ledger = bogota.table("sample")
    assert ledger["units"].tolist() == [17225, 13433, 7569, 6455, 6383, 6265, 2129]
    assert ledger["clusters"].tolist()[-2:] == [5142, 1010]
    assert ledger["clusters"][3] - ledger["clusters"][4] == 33
    assert ledger["note"][4].startswith("5 clusters")
    types = bogota.table("patterns").groupby("type")["clusters"].sum().to_dict()
    assert types == {"san_cristobal, size 2": 825, "suba, size 2": 86, "san_cristobal, size 3+": 99}
    sizes = bogota.table("cluster_sizes").query("size > 1")
    assert sizes["clusters"].tolist() == [127, 408, 376, 3, 23, 40, 26, 1, 5, 2, 1]
    facts = bogota.table("parameters").set_index("term")["estimate"]
    assert (facts["strata"], facts["clusters_with_members_in_one_stratum"]) == (36, 123)
    first = bogota.tidy().iloc[0]
    assert (first["reference_san_cristobal"], first["reference_suba"]) == (
        6851 / 10907,
        1133 / 2526,
    )


def test_bogota_matches_the_published_grid(bogota, reference_data):
    published = pd.read_csv(reference_data / "bogota/published_grid.csv")
    keys = ["estimator", "effect", "alpha_san_cristobal", "alpha_suba"]
    both = pd.merge(
        bogota.tidy().query("population == 'all'"), published, on=keys, suffixes=("", "_published")
    )
    ipw, crossfit = (both[both["estimator"] == name] for name in ("ipw", "crossfit"))
    assert len(ipw) == len(crossfit) == 2 * 441
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(ipw[column], ipw[f"{column}_published"], atol=1e-9, rtol=0)
    distance = (crossfit["estimate"] - crossfit["estimate_published"]) / crossfit[
        "std_error_published"
    ]
    assert distance.abs().max() < 1.25
    assert (crossfit["std_error"] / crossfit["std_error_published"]).median() < 0.9


def test_bogota_without_its_data_says_where_to_get_it(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/bogota.yaml").write_bytes((ROOT / "config/bogota.yaml").read_bytes())
    message = command("run", "config/bogota.yaml", cwd=tmp_path, expect=2).stderr
    assert "openICPSR project 113783" in message
    assert str(tmp_path / "data/Public_Data_AEJApp_2010-0132.dta") in message


def shipped(name, data, **keys):
    return spillover.estimate(data, ROOT / f"config/{name}.yaml", estimators=["hajek"], **keys)


def test_rsby_matches_rct2(reference_data):
    table = shipped("rsby", reference_data / "rsby/india.csv").tidy()
    expected = pd.read_csv(reference_data / "rsby/reference.csv").query("source == 'RCT2'")
    assert len(expected) == 8
    for each in expected.itertuples():
        found = arm_row(table, each.effect, ["40% offered", "80% offered"][each.arm])
        assert found["estimate"] == pytest.approx(each.estimate, abs=1e-8)
        assert found["std_error"] == pytest.approx(each.std_error, abs=1e-8)


def test_progresa_matches_clubsandwich(reference_data):
    table = shipped("progresa", reference_data / "progresa/progresa.dta").tidy()
    assert "direct" not in set(table["effect"])
    for population, effect, estimate, error in (
        ("all", "overall", 0.0713856769157, 0.0234599582728),
        ("eligible", "total", 0.0800475090452, 0.0256081607868),
        ("ineligible", "indirect", 0.0580194473489, 0.0278669205531),
    ):
        found = arm_row(table, effect, "Participating", population=population)
        assert list(found[["estimate", "std_error"]]) == pytest.approx([estimate, error], abs=1e-10)


@pytest.mark.parametrize(("estimator", "average"), [("hajek", "cluster"), ("ipw", "person")])
def test_rsbys_complier_effects_match_experiment(reference_data, estimator, average):
    keys = {"estimators": [estimator], "estimand": {"average": average}}
    result = spillover.estimate(
        reference_data / "rsby/india.csv", ROOT / "config/rsby.yaml", **keys
    )
    expected = pd.read_csv(reference_data / "rsby/reference.csv")
    expected = expected.query("source == 'experiment' and average == @average")
    assert len(expected) == 12
    for each in expected.itertuples():
        table = result.table("take_up" if each.outcome == "D" else "effects")
        found = arm_row(table, each.effect, ["40% offered", "80% offered"][each.arm], estimator)
        assert found["estimate"] == pytest.approx(each.estimate, abs=1e-8)
        if average == "cluster":
            assert found["std_error"] == pytest.approx(each.std_error, rel=0.1)
    assert arm_row(result, "complier_indirect", "80% offered", estimator)["conf_high"] == np.inf


def test_friends(reference_data):
    links = {"path": reference_data / "friends/links.csv", "from": "id", "to": "friend"}
    keys = {"exposure": {"links": links}, "inference": {"small_sample": False}}
    result = shipped("friends", reference_data / "friends/households.csv", **keys)
    for population, estimate, error in (
        ("ineligible", 0.0175603594, 0.0171),
        ("uninformed", 0.0608244854, 0.0203),
    ):
        found = row(result, "indirect", 0.75, "hajek", population)
        assert found["estimate"] == pytest.approx(estimate, abs=1e-9)
        assert found["std_error"] == pytest.approx(error, abs=5e-5)
    assert any("54 to oneself; 64 across clusters" in text for text in result.warnings)


def test_one_person_sensitivity_matches_doubleml(reference_data):
    frame = pd.read_csv(reference_data / "observational/irm_data.csv")
    expected = pd.read_csv(reference_data / "observational/irm_reference.csv")
    settings = {
        "data": {
            "cluster": "id",
            "treatment": "d",
            "outcome": "y",
            "unit_covariates": ["m", "g0", "g1"],
        },
        "design": {"kind": "super_learner", "learners": [Given(lambda x: x[:, 0])]},
        "crossfit": {
            "repeats": 1,
            "ensemble": "best",
            "learners": [Given(lambda x: np.where(x[:, 0], x[:, 3], x[:, 2]))],
        },
        "policy": {"alpha": 0.5, "reference": 0.5},
        "sensitivity": {"strengths": expected[["cf_y", "cf_d", "rho"]].to_dict("records")},
    }
    table = spillover.estimate(frame.assign(id=frame.index), settings).table("sensitivity")
    found, columns = table.query("effect == 'direct' and population == 'all'"), expected.columns[5:]
    np.testing.assert_allclose(found[columns], expected[columns], atol=1e-8, rtol=0)


class Given:
    """A learner whose predictions are among its features."""

    def __init__(self, predict):
        self.predict = predict

    def fit(self, x, y):
        return self


def test_the_simulations_true_values_match_separate_ones(reference_data):
    folder = reference_data / "observational"
    for each in pd.read_csv(folder / "policy_truth.csv").itertuples():
        mean = ["mean_untreated", "mean_treated", "mean"].index(each.effect)
        found = tilts.true_means(each.policy, each.parameter)[mean]
        assert found == pytest.approx(each.truth, abs=3e-4)
    exact = pd.read_csv(folder / "cluster_population.csv").query("confounder == 'cluster'")
    for each in exact[exact["effect"].isin(confounding.TRUTHS)].to_dict("records"):
        found = confounding.population(each["size"], each["effect"])
        assert found == pytest.approx({key: each[key] for key in found})
