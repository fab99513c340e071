"""The page as a reader meets it: in Chromium, from a local file."""

import shutil

import numpy as np
import pytest

from desim.analysis.report import Backtest, Lines, Points, Report

ODD = ["</script><b>x</b>", "%{x} & <br> &amp;", '<a href="#x">$a^2$</a>']
QUIET = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="module")
def report():
    rng = np.random.default_rng(0)
    towns = np.repeat([[-122.4, 37.8], [-121.9, 37.3]], [21, 19], axis=0)  # The larger comes first.
    places = towns + rng.normal(0, 0.005, towns.shape)
    names = [*ODD, *(f"Stop {i}" for i in range(3, 40))]
    stations = Points(
        ODD[0],
        *places.T,
        names=names,
        figures={ODD[1]: np.arange(40) - 5},
        color=ODD[1],
        areas=[ODD[0]] * 21 + [""] * 19,
    )
    page = Report(ODD[0], ODD[1])
    page.add_map("Map", [Lines("moves", places[:1], places[1:2], arrows=True), stations])
    page.add_backtest(Backtest(ODD[2], ODD, [5, 7, 6], [3, 4, 7], 3))
    rows = [[name, 40.5 * (i - 3)] for i, name in enumerate(names)]
    page.add_table("Stations", ["name", "change"], rows)
    return page


@pytest.fixture(scope="module")
def page(report, tmp_path_factory):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("there is no chromium on PATH")
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(report.html(), "utf-8")
    assert path.stat().st_size < 2.5e6
    flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        page, faults, requests = browser.new_page(offline=True), [], []
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        yield page
        browser.close()
    assert not faults
    assert requests == [path.as_uri()]


def view(plot):
    return np.array(plot.evaluate("plot => plot.layout.xaxis.range"))


def test_each_town_has_a_close_up_with_names(page):
    assert page.locator("figcaption").all_text_contents() == [ODD[0], "Around Stop 21"]
    for close_up in page.locator(".areas .map").all():
        labels = close_up.locator(".annotation-text").all_text_contents()
        assert sum(label.startswith("Stop") for label in labels) >= 5


def test_names_are_text_in_tooltips_legends_and_axes(page):
    close_up = page.locator(".areas .map").first
    for i, name in enumerate(ODD):
        close_up.evaluate(f"plot => Plotly.Fx.hover(plot, [{{curveNumber: 1, pointNumber: {i}}}])")
        lines = close_up.locator(".hovertext .line").filter(has_text=f": {i - 5}")
        lines.wait_for(state="attached")
        shown = close_up.locator(".hovertext .line").all_text_contents()
        assert shown == [name, f"{ODD[1]}: {i - 5}"]
    assert page.locator(".legendtext").all_text_contents() == ["moves", ODD[0]]
    assert page.locator(".chart .xtick").all_text_contents() == ODD
    assert page.locator(".chart .ytitle").text_content() == f"gain in {ODD[2]}"
    assert page.locator("b, a[href], svg a").count() == 0


def test_the_map_pans_zooms_and_answers_the_pointer(page):
    plot = page.locator(".areas .map").last
    plot.locator(".trace").last.locator(".point").nth(25).hover(force=True)
    assert "Stop 25" in plot.locator(".hovertext").text_content()
    first = view(plot)
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 160, box["y"] + 100, steps=2)
    page.mouse.up()
    panned = view(plot)
    assert (panned < first).all()
    page.mouse.wheel(0, -200)
    page.wait_for_function(
        "([plot, width]) => plot.layout.xaxis.range[1] - plot.layout.xaxis.range[0] < width",
        arg=[plot.element_handle(), 0.95 * np.ptp(panned)],
    )


def test_tables_sort_by_value_and_filter(page):
    def changes():
        cells = page.locator("tbody tr:visible td:nth-child(2)").all_text_contents()
        return [float(cell.replace(",", "")) for cell in cells]

    heading = page.locator("th", has_text="change")
    heading.click()
    heading.click()
    assert changes() == sorted(changes(), reverse=True)
    assert changes()[0] == 1458
    page.get_by_placeholder("Filter rows").fill("stop 37")
    assert changes() == [1377]
    page.get_by_placeholder("Filter rows").fill("")


def test_on_paper_nothing_is_cut_off(page):
    page.emulate_media(media="print")
    assert page.locator(".scroll").evaluate("box => box.scrollHeight <= box.clientHeight")
    assert not page.get_by_placeholder("Filter rows").is_visible()
    page.emulate_media(media="screen")
