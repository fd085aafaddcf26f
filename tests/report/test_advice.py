"""An answer agrees with what the input recorded, and says what its figures mean."""

import re

import pytest

import logs
import pycoflow
from cases import build

SECOND = 125_000_000
"""Bytes that a port of the default rate sends in a second."""


def ended(job, time):
    return {"Event": "SparkListenerJobEnd", "Job ID": job, "Completion Time": time}


def shuffle(job, start, size, wait=0):
    """A job of two stages of one second each."""
    first, second = 2 * job, 2 * job + 1
    return [
        logs.job(job, start, **{f"s{first}": ([], [first]), f"s{second}": ([first], [second])}),
        logs.task(first, "a", (start, start + 1000), wrote=size),
        logs.task(second, "b", (start + 1000, start + 2000), read=size, wait=wait),
    ]


def words(result):
    return " ".join(result.summary().split())


def wide(compute=None):
    coflows = {f"narrow{n}": [(0, 1, 125)] for n in range(4)} | {"wide": [(0, 1, 125)] * 16}
    if compute is not None:
        coflows = {name: (flows, {"job": name}) for name, flows in coflows.items()}
        coflows |= {
            f"after {name}": ([], {"job": name, "after": name, "delay": compute})
            for name in coflows
        }
    return build("MB", **coflows)


def test_a_rate_that_the_log_contradicts_gets_no_advice(save):
    log = save("log", logs.text([*shuffle(0, 0, 20 * SECOND), ended(0, 2000)]))
    with pytest.warns(pycoflow.InputWarning, match="default rate.*at least 20 Gbit/s.*25Gbps"):
        slow = pycoflow.solve(pycoflow.read(log))
    assert slow.mean_job_time == 22_000
    assert "records 2 s a job" in words(slow) and "sooner" not in words(slow)
    fast = pycoflow.solve(pycoflow.read(log, rate="400Gbps"))
    assert "records 2 s a job." in words(fast) and "not the limit" in words(fast)


def test_a_log_that_waited_for_the_network_keeps_its_advice(save):
    log = save("log", logs.text([*shuffle(0, 0, int(0.9 * SECOND), wait=900), ended(0, 2000)]))
    assert "45% sooner" in words(pycoflow.solve(pycoflow.read(log)))


@pytest.mark.filterwarnings("ignore:.*contradicts")
@pytest.mark.parametrize(("second_start", "makespan"), [(2000, 9000), (2500, 9500)])
def test_jobs_that_ran_in_turn_stay_in_turn(save, second_start, makespan):
    events = [*shuffle(0, 0, 4 * SECOND), ended(0, 2000)]
    events += [*shuffle(1, second_start, SECOND), ended(1, second_start + 2000)]
    result = pycoflow.solve(pycoflow.read(save("log", logs.text(events))))
    assert result.job_duration.tolist() == [6000, 3000] and result.makespan == makespan
    assert result.against.job_speedup == 1


@pytest.mark.filterwarnings("ignore:.*contradicts")
def test_jobs_that_overlapped_still_compete(save):
    events = [*shuffle(0, 0, 4 * SECOND), *shuffle(1, 500, SECOND), ended(0, 2000), ended(1, 2500)]
    result = pycoflow.solve(pycoflow.read(save("log", logs.text(events))))
    assert result.makespan == 7000 and result.against.job_speedup > 1


def test_the_network_is_judged_before_scheduling():
    text = words(pycoflow.solve(wide(compute=60_000)))
    assert "not the limit" not in text and "costs 25%" in text and "removes most" in text


def test_compare_says_quicker_and_fits_the_terminal():
    text = pycoflow.compare(wide(), rate=["1Gbps", "2Gbps"]).summary()
    assert "quicker than with fair on 2 Gbit/s" in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 80


def test_oversubscribing_one_rack_gives_a_warning_and_no_advice():
    with pytest.warns(pycoflow.InputWarning, match="one rack"):
        compared = pycoflow.compare(wide(), rack_size=10, oversubscription=[1, 4])
    assert "quick" not in compared.summary()


def test_one_answer_has_one_unit_and_bounds_net_of_releases():
    text = pycoflow.solve(wide()).summary()
    assert " ms" not in text and "mean CCT 6 s, p50 CCT 3 s, p95 CCT 16.8 s" in text
    late = pycoflow.solve(build("MB", a=([(0, 1, 125)], {"release": 30_000}))).summary()
    assert re.search(r"LP bound +1 s", late) and "Guarantee" not in late


def test_a_training_report_leads_with_the_step_time(tmp_path):
    result = pycoflow.solve(pycoflow.generate_training(data=2, layers=1, rate="400Gbps"))
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text().partition("</script>")[0]
    assert re.search("<h2>(.*?)</h2>", page)[1] == "Step times"
    assert "No transfer waits for the network" in page
    assert "a step takes <nobr>23 ms</nobr>" in page
    marked = result.coflow_frame()
    assert (~marked["marker"]).sum() == 1


def test_a_plot_says_what_it_takes(pipeline):
    with pytest.raises(TypeError, match=r"takes a Result.*got Instance"):
        pycoflow.plots.timeline(pipeline)
    with pytest.raises(TypeError, match=r"takes a Comparison.*got Result"):
        pycoflow.plots.job_times(pycoflow.solve(pipeline, method="fifo"))


def test_help_shows_no_python_types(command):
    text = command("solve", "--help")[1] + command("--help")[1]
    assert "INPUT" in text and not re.search(r"<(bool|list|str)|\{INPUT", text)


def test_slow_uplinks_are_named_as_the_cause_and_not_the_rate(example):
    instance = pycoflow.read(example.with_name("spark.log"), rate="10Gbps")
    with pytest.warns(pycoflow.InputWarning, match="the fabric contradicts.*faster uplinks"):
        result = pycoflow.solve(instance, method="fair", rack_size=4, oversubscription=16)
    assert "--rate" not in result.summary()
