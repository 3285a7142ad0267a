"""The report: one HTML file with everything inside it, and no unit-level data."""

import base64
from collections.abc import Mapping
from itertools import product
from pathlib import Path, PurePath
from typing import Any

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from spillover.base.names import ELIGIBILITY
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
        effects = effects[effects["population"].isin(["all", *ELIGIBILITY])]
    estimators = sorted(effects["estimator"].unique(), key=lambda name: name != results.lead)
    populations = sorted(effects["population"].unique(), key=lambda name: name not in ELIGIBILITY)
    words, grid = results.words, policy.grid
    axes, names = results.axes if grid else [], words.names(effects)
    places = {at: place for place, at in enumerate(product(grid, repeat=len(axes))) if grid}
    off_grid = words.off_grid(effects)
    listed = {name: len(places) + at for at, name in enumerate(names[off_grid].unique())}
    values: dict[str, dict[str, list[str]]] = {}
    start, reference = 0, results.is_reference(effects)
    for row, name, off, same in zip(
        effects.to_dict("records"), names, off_grid, reference, strict=True
    ):
        place = listed[name] if off else places[tuple(row[column] for column in axes)]
        in_focus = name == results.focus_name
        start = place if in_focus else start
        key = f"{estimators.index(row['estimator'])}.{populations.index(row['population'])}.{place}"
        values.setdefault(key, {})[row["effect"]] = (
            ["reference", "", "", ""]
            if same
            else [
                results.number(row["estimate"]) + " †" * (not row["supported"]),
                results.interval(row),
                results.interval(row, "band"),
                p_text(row["p_value"]) if "mean" not in row["effect"] else "",
            ]
        )
    steps = len(grid)
    on_grid = start if start < len(places) else 0
    sliders = [
        {
            "label": words.axis_label(column),
            "start": on_grid // steps ** (len(axes) - 1 - at) % steps,
        }
        for at, column in enumerate(axes)
    ]
    return {
        "data": {"values": values, "alphas": [words.tick(value) for value in grid]},
        "estimators": estimators,
        "populations": populations,
        "sliders": sliders,
        "targets": {place: name for name, place in listed.items()},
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
