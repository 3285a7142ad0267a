"""The report: one HTML file with everything inside it, and no unit-level data."""

import base64
from collections.abc import Mapping
from itertools import product
from pathlib import Path, PurePath
from typing import Any

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from spillover.base.policy_names import group_name, percent, policy_names
from spillover.base.versions import versions
from spillover.report import page_tables
from spillover.report.catalogue import caption
from spillover.report.headline import headline_cells, headline_note
from spillover.report.methods import learner_names, methods
from spillover.report.results import EFFECT_NAMES, Results, p_text
from spillover.report.summary import findings, sample_sentence

TEMPLATES = Path(__file__).parent / "templates"
_MOST_EXPLORED_ROWS = 50_000


def _explorer(results: Results) -> dict[str, Any]:
    """Every value that the controls can show, already in words, so the script only looks up."""
    effects, policy = results.tables["effects"], results.study.policy
    if len(effects) > _MOST_EXPLORED_ROWS:
        effects = effects[effects["estimator"] == results.lead]
    if len(effects) > _MOST_EXPLORED_ROWS:
        effects = effects[effects["population"] == "all"]
    estimators = sorted(effects["estimator"].unique(), key=lambda name: name != results.lead)
    populations = list(effects["population"].unique())
    places = {
        alphas: at for at, alphas in enumerate(product(policy.alpha, repeat=len(results.alphas)))
    }
    values: dict[str, dict[str, list[str]]] = {}
    start, focus = 0, policy_names(effects) == results.focus_name
    for row, in_focus in zip(effects.to_dict("records"), focus, strict=True):
        if row.get("target"):
            place = len(places) + policy.target.index(row["target"])
        else:
            place = places[tuple(row[column] for column in results.alphas)]
        start = place if in_focus else start
        key = f"{estimators.index(row['estimator'])}.{populations.index(row['population'])}.{place}"
        values.setdefault(key, {})[row["effect"]] = [
            results.number(row["estimate"]) + " †" * (not row["supported"]),
            results.interval(row),
            results.interval(row, "band"),
            p_text(row["p_value"]) if "mean" not in row["effect"] else "",
        ]
    steps, groups = len(policy.alpha), [group_name(column) for column in results.alphas]
    on_grid = start if start < len(places) else 0
    sliders = [
        {"group": group, "start": on_grid // steps ** (len(groups) - 1 - at) % steps}
        for at, group in enumerate(groups if steps else [])
    ]
    return {
        "data": {"values": values, "alphas": [percent(alpha) for alpha in policy.alpha]},
        "estimators": estimators,
        "populations": populations,
        "sliders": sliders,
        "targets": {len(places) + at: name for at, name in enumerate(policy.target)},
        "start": start,
        "first": values.get(f"0.0.{start}", {}),
    }


def _settings_text(results: Results) -> str:
    settings = results.study.model_dump(exclude_none=True)
    for section in ("crossfit", "design"):
        if "learners" in settings[section]:
            settings[section]["learners"] = learner_names(settings[section]["learners"])
    if "path" in settings["data"]:
        settings["data"]["path"] = PurePath(settings["data"]["path"]).name
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None)


def render_page(results: Results, figures: Mapping[str, bytes], checksum: str | None) -> str:
    """`figures` maps each figure's name to its PNG file."""
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    paragraph, references = methods(results)
    study = results.study
    return environment.get_template("report.html").render(
        title=study.report.title or f"Effects of {study.data.treatment} on {results.outcome}",
        results=results,
        sample=sample_sentence(results),
        findings=findings(results),
        headline=headline_cells(results),
        headline_note=headline_note(results),
        explorer=_explorer(results),
        effect_names=EFFECT_NAMES,
        figures={
            name: {"source": base64.b64encode(png).decode(), "caption": caption(name)}
            for name, png in figures.items()
        },
        tables=page_tables.tables(results),
        efficiency=page_tables.efficiency_sentence(results),
        methods=paragraph,
        references=references,
        checksum=checksum,
        versions=versions(),
        settings=_settings_text(results),
    )
