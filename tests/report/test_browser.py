"""The report in a real headless Chromium, and the whole loop through it."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import bayeslabels as bl
from bayeslabels.cli import main

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
NAMES = {
    "a": '=HYPERLINK("x")',
    "b": "</script><img src=x onerror=alert(1)>",
    "c": 'O\'Neil, "Zoë"',
}
pytestmark = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("REQUIRE_BROWSER"), reason="Chromium is not installed"
)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def page(browser):
    """A new tab, which fails the test if it asks for anything or meets an error or a dialog."""
    with browser.new_context() as context:
        tab = context.new_page()
        troubles = []
        for event in ("pageerror", "dialog"):
            tab.on(event, lambda trouble: troubles.append(trouble))
        tab.on(
            "request",
            lambda request: request.url.startswith("file:") or troubles.append(request.url),
        )
        yield tab
        assert troubles == []


@pytest.fixture(scope="module")
def report(noisy, tmp_path_factory):
    fit = bl.UncertainLabels(noisy[0].replace(NAMES), "label").fit()
    return fit, fit.report(tmp_path_factory.mktemp("report") / "report.html").as_uri()


def shown(page, name="row"):
    return page.eval_on_selector_all(".rows li:not([hidden])", f"x => x.map(r => r.dataset.{name})")


def download(page, path):
    with page.expect_download() as started:
        page.click("#download")
    started.value.save_as(path)
    return path


def test_decisions_by_mouse_and_keyboard_survive_a_reload_and_come_back_as_text(
    page, report, tmp_path
):
    fit, address = report
    top = fit.review()[:4]
    page.goto(address)
    page.locator(".rows summary").first.focus()
    for key in "cku":
        page.keyboard.press(key)
    fourth = page.locator(".rows li").nth(3)
    (third_class,) = set(NAMES.values()) - set(top.iloc[3][["given", "suggested"]])
    fourth.get_by_role("button", name="change").click()
    fourth.locator("select").select_option(third_class)
    page.reload()
    assert shown(page, "decision")[:5] == ["change", "keep", "unsure", "change", ""]
    path = download(page, tmp_path / "decisions.csv")
    log = fit.changes(path)
    assert log["new"].to_dict() == {
        top.index[0]: top["suggested"].iloc[0],
        top.index[3]: third_class,
    }
    assert set(pd.read_csv(path)["given"]) == {"'" + NAMES["a"], NAMES["b"], NAMES["c"]}


def test_rows_can_be_sorted_filtered_searched_and_explained(page, report):
    fit, address = report
    flagged = fit.review().query("flagged")
    page.goto(address)
    assert shown(page) == list(map(str, flagged.index))
    page.select_option("#sort", "row")
    assert shown(page) == list(map(str, sorted(flagged.index)))
    page.fill("#search", "o'neil")
    named = flagged[(flagged[["given", "suggested"]] == NAMES["c"]).any(axis=1)]
    assert shown(page) == list(map(str, sorted(named.index)))
    first = page.locator(".rows li:not([hidden])").first
    first.locator("summary").click()
    assert (
        fit.explain(named.index.min()).features.iloc[0, 1]
        in first.locator("table").first.inner_text()
    )
    first.get_by_role("button", name="keep").click()
    page.select_option("#filter", "keep")
    assert shown(page) == [str(named.index.min())]


def test_the_page_reads_without_scripts_and_fits_a_phone(browser, report):
    fit, address = report
    for scripts in (False, True):
        options = {"java_script_enabled": scripts, "viewport": {"width": 360, "height": 700}}
        with browser.new_context(**options) as context:
            tab = context.new_page()
            tab.goto(address)
            assert fit.review()["reason"].iloc[0] in tab.inner_text(".rows")
            assert tab.is_visible("#download") == scripts
            assert tab.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.usefixtures("unrendered_figures")
def test_decisions_made_in_the_page_correct_a_file_with_semicolons_and_decimal_commas(
    page, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    rows, truth = bl.datasets.simulate_uncertain_labels(400, distance=4, epsilon=0.12)
    dialect = {"sep": ";", "decimal": ",", "float_format": "%.2f", "index": False}
    rows.to_csv("rows.csv", **dialect)
    assert main(["audit", "rows.csv", "--label", "label", "--out", "first"]) == 0

    page.goto(Path("first/report.html").resolve().as_uri())
    listed = [int(line) - 2 for line in shown(page)]
    page.locator(".rows summary").first.focus()
    for position, row in enumerate(listed):
        page.keyboard.press("k" if truth[row] == rows["label"][row] else "c")
        choice = page.locator(".rows select").nth(position)
        if choice.is_visible():
            choice.select_option(truth[row])
    download(page, "decisions.csv")

    assert main(["apply", "first/result.nc", "rows.csv", "decisions.csv", "--out", "fixed"]) == 0
    expected = rows.assign(label=rows["label"].mask(rows.index.isin(listed), truth))
    assert Path("fixed/corrected.csv").read_text() == expected.to_csv(**dialect)
    assert len(pd.read_csv("fixed/changes.csv")) == (expected["label"] != rows["label"]).sum() > 30

    again = ["audit", "fixed/corrected.csv", "--label", "label", "--decisions", "decisions.csv"]
    assert main([*again, "--out", "second"]) == 0
    first, second = (bl.load(f"{name}/result.nc") for name in ("first", "second"))
    assert second.review()["shortlist"].sum() < first.review()["shortlist"].sum() / 4
    low, high = second.interval().values
    before = first.interval().values
    assert high - low < before[1] - before[0]
    assert low <= (expected["label"] != truth).mean() <= high

    capsys.readouterr()
    rows[::-1].to_csv("other.csv", **dialect)
    assert main(["apply", "first/result.nc", "other.csv", "decisions.csv", "--out", "none"]) == 2
    assert "not the rows" in capsys.readouterr().err
    assert not Path("none").exists()


def test_two_tabs_merge_their_decisions(page, report, tmp_path):
    other = page.context.new_page()
    for tab in (page, other):
        tab.goto(report[1])
    for tab, row, word in [(page, 0, "keep"), (other, 1, "unsure"), (page, 2, "change")]:
        tab.locator(".rows li").nth(row).get_by_role("button", name=word).click()
    other.get_by_text("3 of").wait_for()
    assert shown(other, "decision")[:3] == ["keep", "unsure", "change"]
    other.locator(".rows li").first.get_by_role("button", name="keep").click()  # which undoes it
    page.get_by_text("2 of").wait_for()
    for tab in (page, other):
        decided = pd.read_csv(download(tab, tmp_path / "decisions.csv"))["decision"]
        assert decided.dropna().to_dict() == {1: "unsure", 2: "change"}
