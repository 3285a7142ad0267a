"""Links give one answer, however they are written."""

import pandas as pd
import pytest
from support import command, fit, households, row, write_study
from trial_files import advice, warning

from spillover import InputError

FRAME = households(300, sizes=(5,)).assign(id=lambda f: f.index + 1, line=lambda f: f.index % 5 + 1)
PAIRS = FRAME.merge(FRAME, on="home").query("id_x != id_y")
PAIRS = PAIRS.assign(weight=1 * ((PAIRS["line_y"] - PAIRS["line_x"]) % 5 <= 2))
EDGES = PAIRS.query("weight == 1")[["home", "id_x", "id_y", "line_x", "line_y"]]
BY_ID = {"path": EDGES, "from": "id_x", "to": "id_y"}


def linked(links, frame=FRAME, **data):
    return fit(frame, data={"unit": "id"} | data, exposure={"links": links}, estimators="hajek")


def spillover_of(result):
    return pytest.approx(row(result, "indirect", estimator="hajek")["estimate"])


@pytest.fixture(scope="module")
def right():
    return row(linked(BY_ID), "indirect", estimator="hajek")["estimate"]


def test_identifiers_saved_with_decimals(right):
    assert right == spillover_of(linked(BY_ID, FRAME.assign(id=FRAME["id"].map("{}.0".format))))


@pytest.mark.parametrize("form", ["{} {}", "{};{}", "[{}, {}]", "{}, -99, {}"])
def test_several_peers_in_one_cell(right, form):
    cells = EDGES.groupby("id_x")["id_y"].agg(lambda ids: form.format(*ids))
    frame = FRAME.assign(friends=FRAME["id"].map(cells))
    assert right == spillover_of(linked({"columns": "friends"}, frame, missing_values=[-99]))


@pytest.mark.parametrize("declared", [[-99], {"id_y": [-99]}])
def test_an_edge_list_shares_the_declared_missing_codes(right, declared):
    edges = pd.concat([EDGES, EDGES[:50].assign(id_y=-99)])
    result = linked(BY_ID | {"path": edges}, missing_values=declared)
    assert (spillover_of(result), result.warnings) == (right, [])


def test_pairs_that_are_not_linked(right):
    links = BY_ID | {"path": PAIRS[["id_x", "id_y", "weight"]]}
    keep = advice(warning(linked(links), "empty_links"), "exposure.links.keep")
    assert right == spillover_of(linked(links | {"keep": keep}))


@pytest.mark.parametrize("prefix", [[], ["home"]])
def test_identifiers_that_start_again_in_each_cluster(right, prefix):
    links = {"path": EDGES, "from": [*prefix, "line_x"], "to": [*prefix, "line_y"]}
    with pytest.raises(InputError) as error:
        linked(links | {"from": "line_x", "to": "line_y"}, unit="line")
    unit = advice(str(error.value), "data.unit")
    assert right == spillover_of(linked(links, unit=unit))
    frame = FRAME.assign(first=FRAME["line"] % 5 + 1, second=(FRAME["line"] + 1) % 5 + 1)
    assert right == spillover_of(linked({"columns": ["first", "second"]}, frame, unit=unit))


@pytest.mark.slow
def test_the_workflow_reads_them_alike(right, tmp_path):
    links = {"path": "edges.csv", "from": "line_x", "to": "line_y", "keep": "weight > 0"}
    keys = {"exposure": {"links": links}, "estimators": "hajek"}
    study = write_study(tmp_path, FRAME, data={"unit": ["home", "line"]}, **keys)
    PAIRS.to_csv(tmp_path / "edges.csv", index=False)
    command("run", study, "--out", tmp_path / "out", "--", "effects.csv")
    assert right == spillover_of(pd.read_csv(tmp_path / "out/effects.csv"))


def test_a_list_of_links_with_no_header_is_named(tmp_path):
    (tmp_path / "links.csv").write_text("100,101\n101,100\n")
    links = {"path": str(tmp_path / "links.csv"), "from": "ego", "to": "alter"}
    with pytest.raises(InputError, match=r"no header.*ego,alter"):
        linked(links)
