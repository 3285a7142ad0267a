"""Weights and chances that are not what the study takes them for."""

import numpy as np
import pytest
from support import households
from trial_files import advice, difference, effect, refusal, run, villages, warning

from spillover.simulation.trials.survey_weights import generate

RNG = np.random.default_rng(0)
FRAME = villages(80).assign(w=RNG.uniform(1, 3, 800))
PERSON = {"estimand": {"average": "person"}}


@pytest.mark.parametrize("key", ["weights", "cluster_weights"])
def test_one_batch_left_unscaled(key):
    frame = FRAME.assign(w=FRAME.groupby("village")["w"].transform("first"))
    assert run(frame, {key: "w"}, **PERSON).warnings == []
    frame["w"] *= np.where(frame["village"] <= 8, 1e4, 1)
    assert "8 clusters" in warning(run(frame, {key: "w"}, **PERSON), "weights_on_two_scales")


@pytest.mark.parametrize("sampling", [1, FRAME["w"]])
def test_design_weights_are_not_applied_twice_in_silence(sampling):
    village = FRAME["village"] - 1
    chance = np.where(village < 40, 0.25, 0.75)
    treat = 1 * (village % 4 < 4 * chance)
    frame = FRAME.assign(block=village // 40, treat=treat)
    frame["ipw"] = sampling / np.where(treat, chance, 1 - chance)
    assert warning(run(frame, {"weights": "ipw"}, {"strata": "block"}), "weights_counted_twice")
    assert run(frame, {"weights": "w"}, {"strata": "block"}, **PERSON).warnings == []


def test_zero_weights_for_the_lost():
    lost = (FRAME["treat"] == 0) & (FRAME["age"] > 55)
    frame = FRAME.assign(y=FRAME["y"].mask(lost), final=FRAME["w"] * ~lost)
    data = {"weights": "final", "unit_covariates": "age"}
    result = run(frame, data, sample={"attrition": "model"}, **PERSON)
    assert "before any loss" in warning(result, "zero_weights_for_lost")


def test_a_column_with_the_chance_of_ones_own_condition():
    frame = households(600).assign(p=lambda f: np.where(f["region"] == "north", 0.3, 0.6))
    frame["treat"] = 1 * (RNG.random(len(frame)) < frame["p"])
    frame["own"] = np.where(frame["treat"], frame["p"], 1 - frame["p"])

    def with_chance(column, **sections):
        design = {"kind": "bernoulli", "probability": column}
        return run(frame, {"cluster": "home"}, design, policy={"alpha": 0.5}, **sections)

    result = with_chance("own")
    derive = advice(warning(result, "chance_of_own_arm"), "sample.derive")
    assert "kind: arms" not in " ".join(result.warnings)
    mended = with_chance("p_treated", sample={"derive": derive})
    assert effect(mended, "direct") == pytest.approx(effect(with_chance("p"), "direct"))
    assert mended.warnings == []


def test_cluster_weights_leave_the_others_to_act_within_clusters():
    frame = generate("by size,fraction", RNG).rename(columns={"cluster": "village", "arm": "treat"})
    frame = frame.rename(columns={"outcome": "y"})
    each = frame.assign(wy=frame["weight"] * frame["y"]).groupby(["treat", "village"])
    means, weights = each["wy"].sum() / each["weight"].sum(), each["of_village"].first()
    by_arm = (means * weights).groupby("treat").sum() / weights.groupby("treat").sum()
    result = run(frame, {"weights": "weight", "cluster_weights": "of_village"})
    assert effect(result) == pytest.approx(by_arm[1] - by_arm[0])
    assert result.warnings == []
    assert "varies within a cluster" in refusal(frame, {"cluster_weights": "weight"})


def test_a_warning_where_the_weights_move_the_average_over_clusters():
    frame = FRAME.assign(w=np.where(FRAME["village"] % 4 == 0, 9.0, 1.0))
    frame["y"] += 3 * (frame["village"] % 4 == 0)
    derive = advice(warning(run(frame, {"weights": "w"}), "weights_move_clusters"), "sample.derive")
    mended = run(frame, {"weights": "w", "cluster_weights": "one"}, sample={"derive": derive})
    assert (effect(mended), mended.warnings) == (difference(frame), [])
