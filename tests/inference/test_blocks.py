"""Credit for blocks, against Neyman's variance written out."""

import numpy as np
import pandas as pd
import pytest
from support import arm_row, codes
from trial_files import refusal, run, villages

BLOCKS = {"strata": "block"}


def total(result, arm="1", estimator="hajek"):
    return arm_row(result, "total", arm, estimator)


def neyman(frame):
    means = frame.groupby(["block", "treat", "village"])["y"].mean().groupby(["block", "treat"])
    return np.sqrt((means.var() / means.size()).sum()) / frame["block"].nunique()


def kind(result):
    return result.table("variance").iloc[0]["variance"]


@pytest.mark.parametrize("estimator", ["ipw", "hajek"])
def test_blocks_give_neymans_variance(estimator):
    frame = villages().assign(y=lambda rows: rows["y"] + 5 * rows["block"])
    result = run(frame, design=BLOCKS, estimators=estimator)
    found = total(result, estimator=estimator)
    assert found["std_error"] == pytest.approx(neyman(frame))
    assert found["df"] == pytest.approx(40 - 2 * 10)
    assert kind(result) == "blocked, CR2"


def test_pairs_give_the_paired_t_test():
    frame = villages().assign(block=lambda rows: (rows["village"] - 1) // 2)
    differences = frame.groupby(["block", "treat"])["y"].mean().unstack().diff(axis=1)[1]
    result = run(frame, design=BLOCKS)
    assert list(total(result)[["std_error", "df"]]) == pytest.approx([differences.sem(), 19])
    assert kind(result) == "matched, CR2"


def test_a_small_third_arm_does_not_widen_the_contrast_of_two_large_ones():
    frame = villages()
    third = frame[frame["village"] % 4 == 0].assign(treat=2)
    third = third.assign(village=third["village"] + 100, id=third["id"] + 1000)
    result = run(pd.concat([frame, third]), design=BLOCKS)
    assert total(result)["std_error"] == pytest.approx(neyman(frame))
    assert total(result, "2")["df"] == pytest.approx(9)


def test_a_block_that_lacks_an_arm_leaves_the_analysis():
    frame = villages()
    gaps = frame.assign(y=frame["y"].mask((frame["block"] == 1) & (frame["treat"] == 1)))
    result = run(gaps, design=BLOCKS)
    assert total(result)["std_error"] == pytest.approx(neyman(frame[frame["block"] > 1]))
    assert "incomplete_strata" in codes(result)
    assert result.table("sample").iloc[-1]["clusters"] == 36
    apart = frame.assign(block=frame["block"] + 100 * frame["treat"] * (frame["block"] > 2))
    assert "strata" in refusal(apart, None, BLOCKS)


def test_degrees_of_freedom_follow_the_intracluster_correlation():
    """Clusters of unequal size count alike when their means vary alike, and not otherwise."""
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(20), np.tile([3, 3, 60, 60], 5))
    frame = pd.DataFrame({"village": village, "treat": village % 2})
    shared = total(run(frame.assign(y=rng.normal(size=20)[village])))["df"]
    own = total(run(frame.assign(y=rng.normal(size=len(village)))))["df"]
    assert shared == pytest.approx(18, abs=0.1)
    assert own < 13
