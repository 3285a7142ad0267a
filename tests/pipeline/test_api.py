"""The Python door."""

import numpy as np
import pandas as pd
import pytest
from support import COIN, fit, households, row, settings

import spillover


def test_the_public_names():
    assert spillover.__all__ == [
        "InputError",
        "Result",
        "StudyWarning",
        "demo_data",
        "estimate",
        "plan",
        "snakefile",
    ]
    public = [name for name in dir(spillover.Result) if not name.startswith("_")]
    assert public == [
        "at",
        "custom_effect",
        "influence",
        "notes",
        "plot",
        "save_report",
        "save_tables",
        "summary",
        "table",
        "tidy",
        "warnings",
    ]
    assert all(getattr(spillover.Result, name).__doc__ for name in public)


def test_keywords_are_the_study_files_keys_and_the_frame_is_left_alone():
    frame = households()
    before = frame.copy()
    sections = {key: value for key, value in settings().items() if key != "data"}
    result = spillover.estimate(
        frame, cluster="home", treatment="a", outcome="y", unit_covariates="x", **sections
    )
    assert result.tidy().equals(fit(frame.set_index("home")).tidy())
    assert frame.equals(before)
    with pytest.raises(spillover.InputError, match="unknown key 'seeed'"):
        spillover.estimate(frame, cluster="home", treatment="a", outcome="y", design=COIN, seeed=2)
    with pytest.raises(spillover.InputError, match=r"data\.outcome: this should be a valid string"):
        spillover.estimate(frame, cluster="home", treatment="a", outcome=frame["y"], design=COIN)


def test_new_policies_need_no_refit(monkeypatch):
    frame, policy = households(), {"alpha": [0.1, 0.9], "reference": 0.2, "by": "region"}
    result, expected = fit(frame), fit(frame, policy=policy)
    monkeypatch.setattr("spillover.learners.ensemble.Ensemble.__init__", None)
    frame["region"] = "changed since"
    assert (
        result.at(np.array([0.1, 0.9]), reference=0.2, by="region").tidy().equals(expected.tidy())
    )


def test_influence_values_give_the_standard_error():
    result = fit(households())
    for estimator in ("ipw", "hajek", "crossfit"):
        values = result.influence("overall", 0.7, estimator=estimator)
        assert values.index.tolist() == [str(home) for home in range(300)]
        assert values.mean() == pytest.approx(0, abs=1e-12)
        assert values.sem() == pytest.approx(row(result, "overall", 0.7, estimator)["std_error"])
    with pytest.raises(spillover.InputError, match="not among this result's policies"):
        result.influence("direct", 0.11)


@pytest.mark.slow
def test_the_seed_decides_and_the_cores_do_not():
    frame, study = households(), settings(crossfit={"repeats": 2})
    one, two = (spillover.estimate(frame, study, cores=cores).tidy() for cores in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.equals(spillover.estimate(frame, study, seed=2).tidy())


def test_warnings_are_issued_and_summarised():
    with pytest.warns(spillover.StudyWarning) as issued:
        result = fit(households(40))
    assert [str(each.message) for each in issued] == result.warnings
    assert "Warning: The study has only 40 clusters" in result.summary()


def test_new_policies_are_refused_if_the_file_has_changed(tmp_path):
    households().to_csv(tmp_path / "d.csv")
    result = fit(tmp_path / "d.csv")
    assert row(result.at(0.2), "direct", 0.2)["supported"]
    households(seed=1).to_csv(tmp_path / "d.csv")
    with pytest.raises(spillover.InputError, match="wrong checksum"):
        result.at(0.2)
