"""The JSON schema accepts what the product accepts, and rejects unknown keys."""

import json
import re
from typing import Literal

import pytest
import yaml
from jsonschema import Draft202012Validator
from support import ROOT

from spillover import InputError
from spillover.study import fields
from spillover.study.load import load_study

SCHEMA = json.loads((ROOT / "workflow/schemas/study.schema.json").read_text(encoding="utf-8"))
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = [path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("config/*.yaml"))] + [
    block
    for page in PAGES
    for block in re.findall(r"^```yaml\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.M)
]
EXAMPLES = [text for text in EXAMPLES if "icc" not in yaml.safe_load(text)]  # Those are plans.
REQUIRED = {
    "data": "data: {cluster: h, treatment: a, outcome: y}\n",
    "design": "design: {kind: bernoulli, probability: 0.5}\n",
}
DATA = "data: {cluster: h, treatment: a, outcome: y, "


def completed(text):
    return "".join(line for key, line in REQUIRED.items() if key not in yaml.safe_load(text)) + text


def faults(text, schema=SCHEMA):
    return [e.message for e in Draft202012Validator(schema).iter_errors(yaml.safe_load(text))]


def test_the_schema_is_valid_and_there_are_examples():
    Draft202012Validator.check_schema(SCHEMA)
    assert len(EXAMPLES) >= 5


@pytest.mark.parametrize("text", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_shipped_studies_and_the_manuals_examples(text):
    assert faults(completed(text)) == []


@pytest.mark.parametrize(
    "text",
    [
        "data: {cluster: [no, 2020-01-01], treatment: 2019_20, outcome: 3.10, treated: yes}",
        DATA + "unit_covariates: x, numeric: null, categorical: [null], table: 2019}",
        DATA + "labels: {1: {no: 1, 0.5: yes}}, missing_values: -99, delimiter: ;}",
        DATA + "missing_values: {x: 9, z: [9, refused]}, decimal: ',', header_row: 2}",
        "design: {kind: bernoulli, probability: 2/3}",
        "design: {kind: bernoulli, probability: chance}",
        "design: {kind: stratified, strata: []}",
        "design: {kind: stratified, strata: region}",
        "design: {kind: two_stage, saturations: [1/3, 0.5], shares: [5e-1, 1/2]}",
        "design: {kind: two_stage, saturations: 0.5, shares: 1}",
        "design: {kind: logistic, covariates: x, per_type: 'yes', participation: b, "
        "randomisation: 2/3}",
        "design: {kind: super_learner, learners: fast}",
        "sample:\ntypes:\npolicy:\nexposure:\nestimators:\nseed:",
        "sample: {keep: x > 1, derive: {one: 1}, varying_tolerance: 1e-3}",
        "types: {sizes: [1, 2-4, 5+], by: region}",
        "estimators: hajek\nexposure: count",
        "exposure: {kind: which_peer, order_by: age}",
        "policy: {alpha: 1/2, reference: design, target: p}",
        "policy: {alpha: {from: 0, to: 1, step: 1/4}, by: g, reference: {no: 1/3, 1: 0.5}}",
        "estimand: {type_shares: {size 1: 1/3, size 2+: 2/3}}",
        "crossfit: {learners: [fast, kernel], per_type: on}\nparametric: {terms: a*x}",
        "inference: {draws: 1e3}\nreport: {title: 2020, units: null}\nseed: 09",
    ],
)
def test_every_form_that_loads_is_valid(text, tmp_path):
    (tmp_path / "study.yaml").write_text(completed(text))
    load_study(tmp_path / "study.yaml")
    assert faults(completed(text)) == []


@pytest.mark.parametrize(
    "text",
    [
        *("polcy: {}", "policy: {alfa: 0.5}", DATA + "colour: red}", "data: {cluster: h}"),
        *("design: {kind: bernouli}", "design: {kind: stratified, strata: [], probability: 0.5}"),
        *("exposure: cont", "exposure: {kind: count, by: x}", "estimators: [aipw]"),
        *("policy: {alpha: 50}", "policy: {alpha: half}", "policy: {reference: desing}"),
        *("policy: {alpha: {from: 0, to: 1, by: 0.1}}", "crossfit: {learners: xgbost}"),
        *("crossfit: {folds: 1}", "crossfit: {per_type: maybe}", "seed: [1]"),
        "types: {by: {a: b}}",
    ],
)
def test_mistakes_are_invalid(text, tmp_path):
    (tmp_path / "study.yaml").write_text(completed(text))
    with pytest.raises(InputError):
        load_study(tmp_path / "study.yaml")
    assert faults(completed(text))


def test_a_new_section_needs_only_its_types():
    class Arms(fields.Section):
        rates: dict[fields.Text, fields.Share]
        outcome: fields.Names
        switch: Literal["on", "off"]

    schema = Arms.model_json_schema()
    assert faults("{rates: {no: 0, 3.10: 2/3}, outcome: 3.10, switch: off}", schema) == []
    assert len(faults("{rates: {a: 2}, outcome: {a: b}, switch: up, more: 1}", schema)) == 4
