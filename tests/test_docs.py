"""The manual's examples run, and the files that restate the code stay in step with it."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT, python

import spillover
from spillover.cli.main import main
from spillover.study.fields import LEARNERS
from spillover.study.load import parse_study
from spillover.study.plan import Plan
from spillover.study.settings import Study

PAGES = [
    ROOT / "README.md",
    *ROOT.glob("docs/*.md"),
    ROOT / "config/README.md",
    ROOT / "data/README.md",
]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language=r"\w+"):
    return re.findall(rf"^```({language})\n(.*?)^```", page(name), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "study"), [("tutorial", "meals"), ("lottery", "grants"), ("observational", "vaccine")]
)
def test_a_worked_example_runs_and_prints_what_it_says(tmp_path, name, study):
    environment, printed = (
        os.environ
        | {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin", "HOME": str(tmp_path)},
        "",
    )
    for language, text in blocks(f"docs/{name}.md"):
        if language == "python":
            python("-c", text, cwd=tmp_path)
        elif language == "sh":
            printed = subprocess.check_output(
                text, shell=True, cwd=tmp_path, env=environment, text=True
            )
        elif language == "yaml":
            (tmp_path / f"{study}.yaml").write_text(text)
        else:
            assert text in printed
    assert "Warning" not in printed
    assert (tmp_path / f"results/{study}/headline.tex").exists()


@pytest.mark.parametrize("name", ["README.md", "docs/python.md"])
def test_python_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(text for _, text in blocks(name, "python")), {})
    assert "being treated raises days_attended" in capsys.readouterr().out


def test_the_readmes_study_file_can_run(tmp_path):
    spillover.demo_data().to_csv(tmp_path / "mydata.csv", index=False)
    (tmp_path / "mydata.yaml").write_text(blocks("README.md", "yaml")[0][1])
    assert main(["check", str(tmp_path / "mydata.yaml")]) == 0


@pytest.mark.parametrize("name", ["designs", "trials", "ratios", "distance", "referee"])
def test_the_manuals_studies_are_valid(name):
    studies = [parse_study(yaml.safe_load(text)) for _, text in blocks(f"docs/{name}.md", "yaml")]
    assert {study.design.kind for study in studies} == {"arms"}


def test_the_inferference_example_is_a_study():
    study = parse_study(yaml.safe_load(blocks("docs/from-r.md", "yaml")[0][1]))
    assert (study.design.participation, study.design.randomisation) == ("B", 2 / 3)


def test_every_key_learner_warning_and_public_name_is_documented():
    schema = Study.model_json_schema()
    keys = {key for section in [schema, *schema["$defs"].values()] for key in section["properties"]}
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("src/**/*.py"))
    wanted = {
        "config/README.md": keys,
        "docs/method.md": LEARNERS,
        "docs/planning.md": Plan.model_fields,
        "docs/results.md": re.findall(r'(?:Notice|note)\(\s*"(\w+)"', source),
        "docs/python.md": [*spillover.__all__, *(n for n in dir(spillover.Result) if n[0] != "_")],
    }
    for name, words in wanted.items():
        assert len(words) > 10
        assert [word for word in words if not re.search(rf"`(\w+\.)?{word}[`(]", page(name))] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    for link in re.findall(r"\]\(([^)\s]+)\)", path.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ], link


def test_the_schema_is_the_settings():
    assert json.loads(page("workflow/schemas/study.schema.json")) == Study.model_json_schema()


def test_conda_users_get_the_same_requirements():
    wanted = [
        *PROJECT["dependencies"],
        *EXTRAS["xgboost"],
        "pip",
        f"python{PROJECT['requires-python']}",
    ]
    listed = yaml.safe_load(page("environment.yml"))
    *packages, by_pip = listed["dependencies"]
    assert (
        listed["channels"] == ["conda-forge", "nodefaults"] and by_pip["pip"][-1] == "--editable ."
    )
    found = [name.replace("matplotlib-base", "matplotlib") for name in packages] + by_pip["pip"][
        :-1
    ]
    assert set(map(Requirement, found)) == set(map(Requirement, wanted))


def test_installing_replaces_no_build_of_xgboost():
    assert not [text for text in PROJECT["dependencies"] if "xgboost" in text]
    assert [Requirement(text).name for text in EXTRAS["xgboost"]] == ["xgboost"]


def test_the_lock_file_pins_every_requirement_within_its_range():
    pins = {
        canonicalize_name(r.name): r
        for r in map(Requirement, page("requirements.lock").splitlines())
    }
    for text in [*PROJECT["dependencies"], *EXTRAS["xgboost"], *EXTRAS["slurm"], *EXTRAS["dev"]]:
        requirement = Requirement(text)
        (pin,) = pins[canonicalize_name(requirement.name)].specifier
        assert pin.operator == "=="
        assert pin.version in requirement.specifier
