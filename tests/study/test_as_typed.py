"""A study file means what was typed, through every door, and a vast one is refused at once."""

import datetime
import json
import time
from types import SimpleNamespace
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from snakemake.cli import parse_config
from snakemake.settings.types import ConfigSettings
from support import COIN, COLUMNS, command, households, python, row

import spillover
from spillover import InputError
from spillover.study import fields
from spillover.study.load import load_study, parse_study
from spillover.study.meaning import interpret
from spillover.study.yaml_file import read_yaml
from spillover.workflow.plan.configure import Run

WORDS = [
    *("no", "on", "Off", "YES", "true", "3.10", "2019_20", "-077", "010", "0x1F", "1e3", "1.0e+3"),
    *("+1", "1:30", "1:30.5", ".inf", ".nan", "2020-01-01", "null", "NULL", "~", "1/2"),
]
START = "data: {path: data.csv, cluster: home, treatment: a, outcome: y}\n"
DESIGN = "design: {kind: bernoulli, probability: 0.5}\n"


def write(folder, text, name="study.yaml"):
    (folder / "data.csv").write_text("home,a,y\n")
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def through_snakemake(*files, config=()):
    """The plan for `snakemake --configfile FILES --config CONFIG`."""
    given = ConfigSettings(config=parse_config(config), configfiles=files, config_args=config)
    return Run(given.overwrite_config, given.configfiles, given).study


@pytest.mark.parametrize("word", WORDS)
def test_names_labels_and_codes_stay_as_written(word, tmp_path):
    text = """
data:
  path: data.csv
  cluster: WORD
  treatment: WORD
  outcome: WORD
  unit_covariates: [x, WORD]
  labels: {WORD: {WORD: WORD}}
  missing_values: {WORD: WORD}
design: {kind: stratified, strata: [WORD]}
policy: {by: g, reference: {WORD: 1/4}}
estimand: {subgroups: {WORD: x > 0}, type_shares: {WORD: 1}}
parametric: {terms: [x]}
"""
    quoted = load_study(write(tmp_path, text.replace("WORD", f"'{word}'")))
    assert (quoted.data.outcome, quoted.data.labels) == (word, {word: {word: word}})
    path = write(tmp_path, text.replace("WORD", word))
    assert load_study(path) == quoted
    assert through_snakemake(path).study == quoted
    assert parse_study(json.loads(quoted.model_dump_json())) == quoted


def test_keys_that_yaml_would_merge_stay_apart(tmp_path):
    labels = "{q: {3.1: a, 3.10: b, no: c, 0: d, off: e}}"
    path = write(tmp_path, START.replace("y}", f"y, labels: {labels}}}") + DESIGN)
    expected = {"q": {"3.1": "a", "3.10": "b", "no": "c", "0": "d", "off": "e"}}
    assert load_study(path).data.labels == expected
    assert through_snakemake(path, config=["seed=4"]).study.data.labels == expected


def test_numbers_truths_and_nulls_keep_their_meaning(tmp_path):
    text = """
data: {cluster: h, treatment: a, outcome: y, treated: null, numeric: ~, header_row: true}
design: {kind: logistic, per_type: yes, covariates: NULL}
sample: {varying_tolerance: 1e-3}
types: null
policy: {alpha: {from: 0, to: 1/2, step: 2.5e-1}, reference: .5, by: null}
estimand: {type_shares: {size 1: 1/4, size 2+: 3/4}}
parametric: {per_type: Off}
crossfit: {<<: {folds: 3, repeats: 5}, repeats: 1_0}
inference: {draws: 1e3}
seed: 010
"""
    study = load_study(write(tmp_path, text))
    assert (study.data.treated, study.data.numeric, study.data.header_row) == (None, (), 1)
    assert (study.design.per_type, study.design.covariates) == (True, None)
    assert study.policy == type(study.policy)(alpha=[0, 0.25, 0.5], reference=0.5)
    assert study.estimand.type_shares == {"size 1": 0.25, "size 2+": 0.75}
    assert (study.sample.varying_tolerance, study.parametric.per_type) == (0.001, False)
    assert (study.crossfit.folds, study.crossfit.repeats) == (3, 10)
    assert (study.inference.draws, study.seed) == (1000, 10)


@pytest.mark.parametrize("value", ["1:30", "0x10", "2.5", "1e999", "many"])
def test_what_is_not_a_whole_number_is_refused(value, tmp_path):
    with pytest.raises(InputError, match="seed: "):
        load_study(write(tmp_path, f"{START}{DESIGN}seed: {value}"))


def test_a_new_section_needs_only_its_types(tmp_path):
    class Arms(fields.Section):
        rates: dict[fields.Text, fields.Share]
        outcome: fields.Name | fields.Names
        switch: Literal["on", "off"]
        order: Literal[1, 2]

    text = "{rates: {no: 0, 3.10: 2/3}, outcome: [1e3, on], switch: off, order: 2}"
    assert Arms.model_validate(interpret(read_yaml(write(tmp_path, text)), Arms)) == Arms(
        rates={"no": 0, "3.10": 2 / 3}, outcome=("1e3", "on"), switch="off", order=2
    )


def test_python_values():
    def data(**keys):
        return parse_study({"data": COLUMNS | keys, "design": COIN}).data

    assert data(treatment=np.int64(2019), treated=np.True_) == data(
        treatment="2019", treated="true"
    )
    codes = data(missing_values=[99.95, datetime.date(1900, 1, 1)]).missing_values
    assert codes == ("99.95", "1900-01-01")
    for value in (3.10, False):
        with pytest.raises(InputError, match=r"data\.treatment: .* in quotes"):
            data(treatment=value)
    with pytest.raises(InputError, match=r"data\.labels\.q: the key '1' appears twice"):
        data(labels={"q": {1: "a", "1": "b"}})


def test_config_files_and_overrides_combine_as_typed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    base = write(tmp_path, START.replace("a, outcome: y", "3.1, outcome: y, treated: no") + DESIGN)
    more = write(tmp_path, "data: {treatment: 3.10}\nseed: 010", "more.yaml")
    plan = through_snakemake(base, more, config=["out=2019_20", "report={units: 1.50}"])
    assert (plan.study.data.treatment, plan.study.data.treated) == ("3.10", "no")
    assert (plan.study.seed, plan.study.report.units, plan.out.name) == (10, "1.50", "2019_20")
    assert through_snakemake(base, more, config=["seed=3"]).study.seed == 3
    # Snakemake lists a Snakefile's own config file last, though the command's outranks it.
    merged = ConfigSettings(configfiles=[base, more]).overwrite_config
    given = SimpleNamespace(configfiles=[more], config_args=None)
    assert Run(merged, [more, base], given).study.study.data.treatment == "3.10"


def test_a_modules_study_may_be_part_of_a_larger_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def treatment(**names):
        studies = [
            f"{key}: {{{START.replace(': a,', f': {name},')}, {DESIGN}}}\n".replace("\n,", ",")
            for key, name in names.items()
        ]
        path = write(tmp_path, "".join(studies).replace("\n}", "}"))
        config = ConfigSettings(configfiles=[path]).overwrite_config
        return Run(config["second"], [path]).study.study.data.treatment

    assert treatment(first="3.2", second="3.10") == "3.10"
    with pytest.raises(InputError, match="in quotes"):
        treatment(first="3.1", second="3.10")


@pytest.mark.slow
def test_every_door_gives_the_same_right_effect(tmp_path):
    frame = households(150)
    ill = np.where(frame["y"] > 2, "no", "yes")
    expected = spillover.estimate(
        frame.assign(y=(ill == "no") * 1), **COLUMNS, design=COIN, estimators="hajek"
    )
    effect = row(expected, "direct", estimator="hajek")["estimate"]
    assert effect > 0.3
    decoy = np.where(ill == "no", "yes", "no")
    frame.assign(**{"3.1": decoy, "3.10": ill}).to_csv(tmp_path / "data.csv", index=False)
    text = START.replace("y}", "3.10, labels: {3.10: {no: 1, yes: 0}}}")
    study = tmp_path / "study.yaml"
    study.write_text(f"{text}{DESIGN}estimators: hajek\n")
    found = spillover.estimate(tmp_path / "data.csv", study=study)
    assert row(found, "direct", estimator="hajek")["estimate"] == pytest.approx(effect)

    command("run", study, "--out", tmp_path / "out")
    assert f"{effect:.5f}"[:-1] in (tmp_path / "out/effects.csv").read_text()
    assert "Reproduced" in command("verify", tmp_path / "out").stdout
    plain = ["--snakefile", spillover.snakefile(), "--configfile", study, "--config", "out=out"]
    done = python("-m", "snakemake", "--dry-run", "out/effects.csv", *plain, cwd=tmp_path)
    assert "Nothing to be done" in done.stdout + done.stderr


def bomb(first, link, levels=40):
    lines = [f"a{n}: &a{n} {link.replace('@', f'*a{n - 1}')}" for n in range(1, levels)]
    return "\n".join([f"a0: &a0 {first}", *lines])


VAST = {
    "aliases": (bomb("[x, x]", "[@, @, @]", 25), "200,000 values"),
    "merge keys": (bomb("{x: 1}", "{<<: [@, @, @]}"), "200,000 values"),
    "a cycle": ("data: &a [*a]", "200,000 values"),
    "a long list": (f"data: [{'1,' * 1_000_000}]", "200,000 values"),
    "a wide list, aliased": (f"a: &a [{'1,' * 90_000}]\nb: [{'*a,' * 90_000}]", "200,000 values"),
    "long text, aliased": (f"a: &a {'x' * 100_000}\nb: [{'*a,' * 90_000}]", "4 MB"),
    "a huge file": ("# note\n" * 1_000_000, "4 MB"),
    "brackets": ("[" * 1_000_000, "30 levels"),
    "dashes": ("- " * 1_000_000, "30 levels"),
    "depth by aliases": (bomb("[x]", "[@]"), "30 levels"),
}


@pytest.mark.parametrize("name", VAST)
def test_a_vast_study_is_refused_at_once(name, tmp_path):
    text, limit = VAST[name]
    started = time.process_time()
    with pytest.raises(InputError, match=f"limit of {limit}"):
        load_study(write(tmp_path, text))
    assert time.process_time() - started < 5


def test_a_vast_study_is_refused_from_snakemake_and_from_python(tmp_path):
    with pytest.raises(InputError, match="limit of 200,000 values"):
        through_snakemake(write(tmp_path, VAST["aliases"][0]))
    wide = [[0] * 150_000] * 150_000
    with pytest.raises(InputError, match="limit of 200,000 values"):
        parse_study({"data": wide})


def test_many_faults_make_a_short_message():
    with pytest.raises(InputError, match="more faults") as refusal:
        parse_study({f"key{n}": 1 for n in range(20_000)})
    assert len(str(refusal.value)) < 10_000


PIECES = [*WORDS, *"[]{},:-?#'\"", "&a", "*a", "<<:", "!!bool", "!!int", "!!set", "!!timestamp"]
KEYS = [
    *("seed: @", "exposure: @", "estimators: @", "policy: {alpha: @}", "policy: {reference: @}"),
    *("crossfit: {learners: @}", "types: {sizes: @}", "sample: {derive: @}", "design: {kind: @}"),
]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(key=st.sampled_from(KEYS), pieces=st.lists(st.sampled_from(PIECES), max_size=5))
def test_any_text_is_a_study_or_a_refusal(key, pieces, tmp_path_factory):
    text = START + DESIGN * ("design" not in key) + key.replace("@", " ".join(pieces))
    path = write(tmp_path_factory.getbasetemp(), text)
    try:
        study = load_study(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert parse_study(json.loads(study.model_dump_json())) == study
