"""Nobody leaves the sample unremarked, and a file of the wrong shape is called that."""

import numpy as np
import pandas as pd
import pytest
from columns import heard, prepared
from support import households

from spillover import InputError

FRAME = households(200, (3,))


def with_blank_rows(homes):
    return pd.concat([FRAME, pd.DataFrame({"home": homes})], ignore_index=True)


def test_blank_member_rows_that_take_their_clusters_with_them():
    frame = with_blank_rows(range(60))
    message = heard(frame)["large_loss"]
    assert "lost 36% of its units" in message and "240 units in 60 clusters" in message
    assert "sample.keep: a is not missing" in message
    found = prepared(frame, sample={"keep": "a is not missing"})
    assert (len(found.cleaned.sample), found.notices) == (600, [])
    assert heard(with_blank_rows(range(5))) == {}


@pytest.mark.parametrize(
    ("column", "keys", "words"),
    [
        ("a", {}, "has no treatment"),
        ("region", {"types": {"by": "region"}}, "types.by is missing"),
        ("girl", {"sample": {"keep": "girl >= 0"}}, "'keep: girl >= 0' undecided"),
        ("girl", {"sample": {"randomised": "girl >= 0"}}, "'randomised: girl >= 0' undecided"),
        ("girl", {"sample": {"keep_clusters": "girl >= 0"}}, "'keep_clusters: girl >= 0'"),
    ],
)
def test_each_unasked_loss_says_how_many_and_why(column, keys, words):
    frame = FRAME.assign(**{column: FRAME[column].mask(FRAME["home"] < 40)})
    message = heard(frame, **keys)["large_loss"]
    assert "lost 20%" in message and "120 units in 40 clusters" in message and words in message


def test_small_losses_add_up():
    home = FRAME["home"]
    frame = FRAME.assign(a=FRAME["a"].mask(home < 14), girl=FRAME["girl"].mask(home >= 186))
    assert heard(frame) == {}
    assert "lost 14%" in heard(frame, sample={"keep": "girl >= 0"})["large_loss"]


@pytest.mark.parametrize(
    "sample", [{"missing": "drop_units"}, {"keep": "x is not missing and x > 0"}]
)
def test_a_loss_that_was_asked_for_raises_nothing(sample):
    assert heard(FRAME.assign(x=FRAME["x"].mask(FRAME["home"] < 80)), sample=sample) == {}


def test_a_wide_roster():
    wide = FRAME.assign(member=FRAME.index % 3 + 1).pivot(index="home", columns="member")
    wide.columns = [f"{name}_{member}" for name, member in wide.columns]
    first = {"treatment": "a_1", "outcome": "y_1", "unit_covariates": []}
    assert "a_1, a_2, a_3 suggest, reshape" in heard(wide, data=first)["no_peers"]
    assert heard(wide, data=first, exposure="none") == {}
    with pytest.raises(InputError, match=r"no column 'a'.*from wide to long"):
        prepared(wide)


def test_redcaps_repeating_rows():
    own = pd.DataFrame({"home": range(200), "rooms": np.arange(200) % 4})
    frame = pd.concat([own, FRAME.assign(form="member")], ignore_index=True)
    members = {"keep": "form == 'member'"}
    with pytest.raises(InputError, match=r"no unit is left.*REDCap.*a is not missing"):
        prepared(frame)
    with pytest.raises(InputError, match=r"'rooms' is empty in the rows.*REDCap.*copy them"):
        prepared(frame, sample=members, data={"cluster_covariates": "rooms"})
    assert heard(frame, sample=members) == {}


def test_the_ineligible_may_have_a_treatment_code_of_their_own():
    frame = FRAME.assign(a=FRAME["a"].where(FRAME["girl"] == 1, 9))
    found = prepared(frame, sample={"eligible": "girl == 1"})
    assert (len(found.cleaned.sample), found.notices) == (600, [])
    assert found.cleaned.sample.treatment.sum() == (frame["a"] == 1).sum()
