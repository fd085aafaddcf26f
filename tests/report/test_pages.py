"""Explanations, figures, trace events, and the pages in a real browser."""

import itertools
import json
import re
import shutil

import pytest

import pycoflow
from cases import build
from pycoflow import plots

pytestmark = pytest.mark.slow

HOSTILE = '</script><img src=x onerror="window.hacked=1"><b>%{x}&amp;'
FLAGS = "gpu quic background-networking component-update sync"
CLIPPED = """() => [
    ...[...document.querySelectorAll(".scroll")].filter(box => box.scrollWidth > box.clientWidth),
    ...[...document.querySelectorAll(".chart text")].filter(label => {
        const own = label.getBoundingClientRect();
        const chart = label.closest(".chart").getBoundingClientRect();
        return own.width && (own.left < chart.left - 1 || own.right > chart.right + 1);
    }),
].map(element => element.textContent)"""


@pytest.fixture
def queue():
    """The long coflow keeps "late" from its port, and "next" waits for "late"."""
    instance = build(
        long=[("a", "b", 10)],
        late=([("a", "c", 2)], {"release": 1, "weight": 3}),
        next=([("d", "e", 1)], {"after": "late"}),
    )
    return pycoflow.solve(instance, order=["long", "late", "next"])


def test_the_explanation(queue):
    explanation = queue.explain(2)
    assert explanation.ports.row(0) == ("a", "sending", 12, pytest.approx(12 / 13))
    assert explanation.coflows.rows() == [
        ("late", 27, 0, 9, None, "a", "sending", "long"),
        ("next", 12, 12, 0, "late", None, None, None),
    ]
    assert explanation.critical_path == ["late", "next"]


def test_frames_and_the_notebook_summary(queue):
    assert queue.coflow_frame().row(1) == ("late", "late", 3, 1, 1, 10, 12, 11, 1, 2, 5.5)
    assert queue.segment_frame().filter(coflow="late").rows() == [
        ("late", 1, "a", "c", 0, 10, 12, 1)
    ]
    assert "Lower bound" in queue._repr_html_()


def test_the_timeline_tells_the_states_apart_and_starts_at_the_release(queue):
    bars = {trace.name: trace for trace in plots.timeline(queue).data}
    assert bars.keys() >= {
        "waiting for predecessors",
        "computing",
        "waiting for the network",
        "sending",
    }
    waiting = bars["waiting for the network"]
    assert (waiting.y, waiting.base, waiting.x) == (("late",), (1,), (9,))


def test_every_plot_is_a_figure_whose_axes_have_units(pipeline):
    result = pycoflow.solve(pipeline, cores=2, method="varys")
    comparison = pycoflow.compare(pipeline, ["sebf", "fair"], cores=[1, 2])
    for plot in (plots.timeline, plots.gantt, plots.core_utilisation, plots.port_utilisation):
        assert plot(result).data and plot(result).layout.xaxis.title.text.endswith("s)")
    assert plots.precedence(result, "etl").data
    assert plots.cct_distributions(comparison).layout.xaxis.type == "log"
    assert plots.against_bound(comparison, 2).data
    assert [len(trace.x) for trace in plots.against_cores(comparison).data] == [2, 2, 2]


def test_trace_events_cover_the_segments_and_never_overlap(pipeline, tmp_path):
    result = pycoflow.solve(pipeline, cores=2, method="fair")
    result.write_trace(tmp_path / "trace.json")
    events = json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
    slices = sorted((e["pid"], e["tid"], e["ts"], e["dur"]) for e in events if e["ph"] == "X")
    assert sum(process > 0 for process, *_ in slices) == result.num_segments
    for one, other in itertools.pairwise(slices):
        assert one[:2] != other[:2] or one[2] + one[3] <= other[2] + 1e-6


def test_a_trace_past_its_limit_keeps_the_coflows(queue, tmp_path, monkeypatch):
    monkeypatch.setattr("pycoflow.report.trace.MOST_EVENTS", 10)
    with pytest.warns(pycoflow.InputWarning, match="at most 10 slices"):
        queue.write_trace(tmp_path / "trace.json")
    assert {e["pid"] for e in json.loads((tmp_path / "trace.json").read_text())["traceEvents"]} == {
        0
    }


@pytest.fixture(scope="module")
def browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        pytest.skip("Chromium is not on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{flag}" for flag in FLAGS.split())]
        yield playwright.chromium.launch(executable_path=found, args=flags)


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report in `tmp_path`, which must draw, log no error and fetch nothing."""
    page, problems = browser.new_page(offline=True), []
    report = (tmp_path / "report.html").as_uri()
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url != report and problems.append(request.url))

    def load():
        page.goto(report)
        charts = page.locator(".chart").count()
        assert charts == page.locator(".chart:has(svg.main-svg)").count()
        assert page.locator("h1").count()
        return page

    yield load
    assert not problems
    page.close()


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title))


def test_the_page_leads_with_the_answer_and_zooms(pipeline, tmp_path, show):
    result = pycoflow.solve(pipeline, cores=2)
    result.save(tmp_path)
    page = show()
    facts = page.locator(".lead").inner_text()
    assert all(f in facts for f in (f"{result.mean_cct / 1000:.4g} s", f"{result.gap:.2%}"))
    timeline = page.locator(".chart").first
    timeline.scroll_into_view_if_needed()
    span = "chart => chart._fullLayout.xaxis.range[1] - chart._fullLayout.xaxis.range[0]"
    whole, box = timeline.evaluate(span), timeline.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 90, steps=4)
    page.mouse.up()
    page.wait_for_timeout(300)
    assert timeline.evaluate(span) < whole / 2


def test_ids_stay_text(tmp_path, show):
    builder = pycoflow.Builder().add_coflow(HOSTILE, [(HOSTILE, "b", 5)], job=HOSTILE)
    builder.add_coflow(HOSTILE + "2", [(HOSTILE, "b", 3)], after=HOSTILE, job=HOSTILE)
    result = pycoflow.solve(builder.add_coflow("c", [(HOSTILE, "b", 4)]).build())
    result.save(tmp_path)
    page = show()
    hover = """async chart => {
        const seen = [];
        for (const [curveNumber, trace] of chart.data.entries())
            for (const pointNumber of (trace.x ?? []).slice(0, 8).keys()) {
                Plotly.Fx.hover(chart, [{curveNumber, pointNumber}]);
                await new Promise(done => setTimeout(done, 60));
                seen.push(chart.querySelector(".hoverlayer").textContent);
            }
        return seen.join();
    }"""
    for title in ("Timeline", "Port by port", "Precedence"):
        assert HOSTILE in section(page, title).locator(".chart").evaluate(hover)
    assert HOSTILE in page.locator("table").first.inner_text()
    assert page.locator("img").count() == 0 and page.evaluate("window.hacked") is None


@pytest.mark.parametrize("coflows", [{}, {"a": []}, {"a": [(0, 1, 2)]}])
def test_next_to_nothing(coflows, tmp_path, show):
    for outcome in (pycoflow.solve(build(**coflows)), pycoflow.compare(build(**coflows))):
        outcome.save(tmp_path)
        words = show().locator("body").inner_text().split()
        assert "Checked" in words and not {"nan", "NaN", "None", "undefined"} & set(words)


def test_the_comparison_page_switches_between_cores(pipeline, tmp_path, show):
    pycoflow.compare(pipeline, cores=[1, 2]).save(tmp_path)
    page = show()
    bars = section(page, "Each method against the bound")
    drawn = bars.locator(".chart").inner_text()
    bars.locator("select").select_option("2 cores")
    assert bars.locator(".chart").inner_text() != drawn


def test_the_sweep_page(save, tmp_path, show):
    plan = "seeds = [1, 2]\ncores = [1, 2]\nmethods = 'paper'\n[inputs.generate]\ncount = 6"
    runs = pycoflow.sweep(save("plan.toml", plan), tmp_path, workers=0)
    assert "±" in show().locator("table").inner_text()
    assert list(plots.trend(runs, "cores").data[0].x) == [1, 2]


def test_the_facebook_report_is_small_and_says_where_it_aggregates(facebook, tmp_path, show):
    instance = pycoflow.read(facebook, coflows=facebook.parent / "jobs.csv")
    result = pycoflow.solve(instance, cores=4, method="sebf", quick_bound=True)
    result.save(tmp_path, segments=False)
    assert (tmp_path / "report.html").stat().st_size < 8e6
    page = show()
    assert page.locator("option").count() > 20
    assert "Averaged over bins" in section(page, "Use of the cores").inner_text()


def test_a_cluster_shows_jobs_first_opens_one_and_clips_nothing(example, tmp_path, show):
    instance = pycoflow.read(example.with_name("cluster.toml"), rate="400Gbps", placement="random")
    network = {"rack_size": 4, "quick_bound": True}
    pycoflow.solve(instance, method="fair", oversubscription=4, **network).save(tmp_path)
    page = show()
    timeline = section(page, "Timeline")
    assert timeline.locator(".ytick").count() == 3
    timeline.scroll_into_view_if_needed()
    box = timeline.locator(".point path").first.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    timeline.get_by_text("gradients").first.wait_for()
    assert timeline.locator("select").input_value() == "dense"
    assert page.evaluate(CLIPPED) == []
    before_method = page.locator("body").inner_text().partition("\nMethod\n")[0]
    assert not re.search("coflow|CCT|segment|[Gg]ap|…", before_method)

    pycoflow.compare(instance, ["fair", "sebf"], oversubscription=[1, 2, 8], **network).save(
        tmp_path
    )
    assert show().evaluate(CLIPPED) == []


def test_a_long_job_has_a_row_for_each_kind_of_transfer():
    instance = pycoflow.generate_training(data=2, layers=50, rate="100Gbps")
    result = pycoflow.solve(instance, method="fair", quick_bound=True)
    (sending,) = (bars for bars in plots.timeline(result).data if bars.name == "sending")
    assert set(sending.y) == {"layer # gradients"} and sum(sending.x) == pytest.approx(50 * 32)
