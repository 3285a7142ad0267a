"""The figures, the page, and users' text in each of them."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from docx import Document
from matplotlib.image import imread
from panels import panel, run
from playwright.sync_api import sync_playwright
from support import fit, households

from spillover.report import catalogue
from spillover.report.figures.catalogue import is_empty, render
from spillover.report.tables.csv_text import csv_text
from spillover.report.tables.for_papers import latex_table, markdown_table
from spillover.report.text.summary import findings

HOSTILE = ["=1+1 $\\frac{$", "</script><img src=x onerror=alert(1)> 50%_&|"]


@pytest.fixture(scope="module")
def hostile():
    frame = households(150).assign(home=lambda f: "secret" + f["home"].astype(str), chance=0.4)
    frame["region"] = frame["region"].map(dict(zip(["north", "south"], HOSTILE, strict=True)))
    outcome = "<b>y</b> $^$"
    return fit(
        frame.rename(columns={"y": outcome}),
        data={"outcome": outcome, "cluster_covariates": ["region"]},
        types={"by": "region"},
        policy={"alpha": [0.2, 0.5, 0.8], "by": "region", "target": "chance"},
        report={"title": "{{ 6 * 7 }} <i>"},
    )


@pytest.fixture(scope="module")
def page_file(hostile, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    hostile.save_report(path)
    return path


@pytest.fixture(scope="module")
def browser():
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if program is None:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking"]
        )


def shown_numbers(page, effect):
    cells = page.locator(f"#values tr[data-effect={effect}] td").all_inner_texts()
    return re.findall(r"-?\d+\.\d+", " ".join(cells[:3]))


def assert_shows(page, rows):
    assert len(rows) == 8
    for row in rows.itertuples():
        expected = [row.estimate, row.conf_low, row.conf_high, row.band_low, row.band_high]
        shown = shown_numbers(page, row.effect)
        decimals = len(shown[0].split(".")[1])
        assert decimals >= 2
        np.testing.assert_allclose(
            list(map(float, shown)), expected, rtol=0, atol=0.501 * 10**-decimals
        )


def test_the_controls_show_the_values_of_effects_csv(browser, page_file, hostile):
    effects = pd.read_csv(io.StringIO(csv_text(hostile.tidy())))
    first, second = (column for column in effects if column.startswith("alpha"))
    page, events = browser.new_page(), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: events.append(dialog.message))
    page.on(
        "request", lambda r: r.url.startswith(("data:", page_file.as_uri())) or events.append(r.url)
    )
    page.goto(page_file.as_uri())
    everyone = effects.query("population == 'all' and estimator == 'crossfit'")
    for steps in [(0, 2), (2, 0), (1, 1)]:
        for slider, step in zip(page.locator("input[type=range]").all(), steps, strict=True):
            slider.fill(str(step))
        alphas = [(0.2, 0.5, 0.8)[step] for step in steps]
        assert_shows(page, everyone[(everyone[[first, second]] == alphas).all(axis=1)])
    page.select_option("[name=estimator]", label="hajek")
    page.select_option("[name=population]", index=2)
    page.select_option("[name=target]", label="targeted by chance")
    population = effects["population"].unique()[2]
    assert_shows(
        page,
        effects[
            (effects["population"] == population)
            & (effects["estimator"] == "hajek")
            & (effects["target"] == "chance")
        ],
    )
    assert page.title() == "{{ 6 * 7 }} <i>"
    assert page.locator("b, i, img[src=x]").count() == 0
    assert events == []


def test_the_page_is_complete_on_a_phone_without_javascript(browser, page_file, hostile):
    page = browser.new_context(
        java_script_enabled=False, viewport={"width": 360, "height": 700}
    ).new_page()
    page.goto(page_file.as_uri())
    assert not page.locator("#controls").is_visible()
    assert_shows(page, hostile.table("headline").query("focus"))
    names = catalogue.figure_names(hostile._results.study)
    assert page.locator("figure img").count() == sum(not is_empty(hostile.plot(n)) for n in names)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.fixture(scope="module")
def seven_arms(tmp_path_factory):
    frame = panel(56, 1, size=12)
    names = [f"water, sanitation and handwashing with nutrition, package {n}" for n in range(6)]
    frame["arm"] = np.array(["control", *names])[frame["village"] % 7]
    frame["ill"] = 1 * (frame["y"] > 0.5)
    result = run(
        frame,
        data={"period": None, "baseline": None, "outcome": "ill"},
        estimand={"scales": ["ratio"], "subgroups": {"girls in the youngest cohort": "girl == 1"}},
    )
    path = tmp_path_factory.mktemp("seven") / "report.html"
    result.save_report(path)
    return result, path, names


@pytest.mark.parametrize(("width", "media"), [(360, "screen"), (1400, "screen"), (700, "print")])
def test_seven_long_labels_fit_the_page(browser, seven_arms, width, media):
    _, path, names = seven_arms
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.emulate_media(media=media)
    page.goto(path.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(name in page.locator("#findings").inner_text() for name in names)
    assert page.evaluate("[...document.images].every(each => each.naturalWidth > 0)")
    if media == "print":
        edges = "[...document.querySelectorAll('table')].map(t => t.getBoundingClientRect().right)"
        assert max(page.evaluate(edges)) <= width


def test_word_has_the_journals_table(seven_arms, tmp_path):
    result, _, names = seven_arms
    for name in ("a.docx", "b.docx"):
        result.save_tables(tmp_path / name)
    assert (tmp_path / "a.docx").read_bytes() == (tmp_path / "b.docx").read_bytes()
    head, *rows = (
        [cell.text for cell in row.cells] for row in Document(tmp_path / "a.docx").tables[0].rows
    )
    assert head[1:] == ["Estimate", "SE", "95% interval", "p", "Control mean", "People", "Clusters"]
    shown = next(row for row in rows if names[2] in row[0] and "girls" not in row[0])
    found = result.tidy().query("effect == 'total' and scale == 'difference' and arm == @names[2]")
    found = found[found["population"] == "all"].iloc[0]
    expected = [100 * found["estimate"], 100 * found["std_error"]]
    assert list(map(float, shown[1:3])) == pytest.approx(expected, abs=0.51)
    assert shown[-2:] == ["192", "16"]


def test_findings_give_a_yes_or_no_outcome_in_percentages(seven_arms):
    text = " ".join(seven_arms[0].summary().split())
    assert "percentage points" in text and "intention to treat" in text
    assert "girls in the youngest cohort" in text


def test_the_page_holds_no_identifier_and_leads_with_warnings(page_file, hostile):
    text = page_file.read_text(encoding="utf-8")
    assert "secret" in hostile.table("influence")["cluster"].iloc[0]
    assert not re.search(r"secret\d", text)
    assert text.index('id="warnings"') < text.index('id="findings"') < text.index('id="figures"')


def test_tables_keep_users_text_as_text(hostile):
    cells = pd.read_csv(io.StringIO(csv_text(hostile.tidy())), dtype=str)
    assert any(label.startswith("'=1+1") for label in cells["population"])
    assert not any(label.startswith("=") for label in cells["population"])
    assert any(value.startswith("-") for value in cells["estimate"])
    assert r"\textless{}b\textgreater{}y" in latex_table(hostile._results)
    assert r"50\%\_\&\textbar{}" in latex_table(hostile._results)
    assert r"50%\_\&\|" in markdown_table(hostile._results)


def test_the_findings_follow_the_numbers():
    frame = households(800, (2, 3))
    frame["y"] = frame["share"] - frame["y"]
    result = fit(frame, report={"outcome": "income", "units": "pesos"})
    direct, indirect, on_treated, _, test, _ = findings(result._results)
    assert "income of treated units" in on_treated
    size = re.search(r"being treated lowers income by ([\d.]+) pesos \(95% interval \d", direct)
    assert float(size[1]) == pytest.approx(2, abs=0.15)
    assert indirect.startswith("Moving coverage from 50% to 70% has no clear effect")
    assert "no clear evidence" in test


@pytest.mark.parametrize(
    "keys",
    [
        {
            "policy": {"alpha": 0.5, "reference": 0.5},
            "estimators": ["ipw"],
            "data": {"unit_covariates": []},
        },
        {"policy": {"alpha": [0.1, 0.5, 1], "by": "three"}, "estimators": ["hajek", "parametric"]},
        {
            "policy": {"alpha": [], "target": "chance"},
            "design": {"kind": "super_learner", "learners": "linear"},
        },
    ],
    ids=["minimal", "three groups", "target only"],
)
def test_every_figure_can_be_drawn(keys):
    frame = households(120, (1, 2, 14)).assign(three=lambda f: f["home"] % 3, chance=0.5)
    result = fit(frame, **keys, parametric={"per_type": False})
    for name in catalogue.figure_names(result._results.study):
        figure = result.plot(name)
        pdf, png = render(figure, "pdf", "png")
        assert pdf.startswith(b"%PDF")
        ink = imread(io.BytesIO(png))[..., :3].min(axis=2) < 0.8
        assert not ink[[0, -1]].any() and not ink[:, [0, -1]].any(), name
        assert name != "effects" or ink.shape[1] > 1400
        assert catalogue.caption(name)
        if name in ("effects", "means") and not result.table("headline")["supported"].all():
            assert "Poorly supported" in [text.get_text() for text in figure.legends[0].get_texts()]
