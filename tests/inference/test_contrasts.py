"""A contrast of estimates is again estimates, on any scale and under any variance."""

from dataclasses import replace

import numpy as np
import pytest
from support import fit, fit_trial, households, trial

from spillover.inference.bands import inference_columns, with_bands
from spillover.inference.contrasts import Contrast, Side
from spillover.inference.estimates import Scale
from spillover.pipeline.stages import INPUTS, STAGES
from spillover.study.settings import Inference


class Product(Scale):
    name = "product"

    def compare(self, first, second):
        return first * second, second, first


def effects_of(result):
    return next(iter(result._of("y").by_estimator["hajek"].values()))


def between(effects, one, other, **more):
    rows = [np.array([effects.place(effect=name, policy=1)]) for name in (one, other)]
    return Contrast({"effect": np.array(["new"])}, *map(Side.of, rows), **more).of(effects)


@pytest.mark.parametrize("keys", [{}, {"inference": {"small_sample": True}}])
def test_a_contrast_of_effects_is_the_effect_that_it_adds_up_to(keys):
    effects = effects_of(fit(households(), estimators="hajek", **keys))
    found = between(effects, "total", "indirect")
    direct = effects.take([effects.place(effect="direct", policy=1)])
    np.testing.assert_allclose(found.estimate, direct.estimate)
    np.testing.assert_allclose(found.std_error, direct.std_error)
    np.testing.assert_allclose(found.influence(0), direct.influence(0), atol=1e-12)


def test_a_new_scale_gets_errors_and_bands_with_nothing_else_written():
    effects = effects_of(fit(households(), estimators="hajek"))
    found = with_bands(between(effects, "direct", "mean", scale=Product()), Inference(), 1)
    rows = [effects.place(effect=name, policy=1) for name in ("direct", "mean")]
    literal = effects.estimate[rows[::-1]] @ [effects.influence(row) for row in rows]
    assert found.std_error[0] == pytest.approx(literal.std(ddof=1) / np.sqrt(len(literal)))
    columns = inference_columns(found, 0.95)
    assert columns["band_low"] <= columns["conf_low"] < found.estimate < columns["conf_high"]


def test_a_contrast_is_withheld_or_unsupported_if_any_part_is():
    effects = effects_of(fit_trial(trial(), estimators="hajek"))
    assert np.isnan(between(effects, "direct", "indirect_treated").estimate[0])
    weak = replace(effects, supported=~effects.where(effect="mean"))
    assert not between(weak, "direct", "mean").supported[0]
    assert between(weak, "direct", "total").supported[0]


def test_each_stage_comes_after_those_that_it_takes_from():
    names = [stage.name for stage in STAGES]
    for place, stage in enumerate(STAGES):
        assert set(stage.after) <= set(names[:place])
    assert {earlier for earlier, _ in INPUTS.values()} <= set(names)
