"""An answer agrees with what the input recorded, and says what its figures mean."""

import dataclasses
import re

import numpy as np
import pytest

import logs
import pycoflow
from cases import build
from pycoflow.model.instance import Marker
from pycoflow.model.provenance import Recording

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


def test_no_gain_is_promised_beyond_the_recorded_wait(save):
    """The model sends for 100 ms and then computes, but the real tasks overlapped the two."""
    log = save("log", logs.text([*shuffle(0, 0, SECOND // 10, wait=10), ended(0, 2000)]))
    result = pycoflow.solve(pycoflow.read(log))
    assert result.mean_job_time == 2090 and result.network_share == pytest.approx(10 / 2090)
    assert "waited 10 ms for data" in words(result) and "0.5% sooner" in words(result)


def test_errors_that_cancel_are_shown_for_each_job(save):
    events = [*shuffle(0, 0, SECOND // 5), ended(0, 2000)]
    events += [*shuffle(1, 9000, 1), ended(1, 11_200)]
    result = pycoflow.solve(
        pycoflow.read(save("log", logs.text(events))), objective="job-completion"
    )
    assert "error for a job is from −9.1% to +10%" in words(result)
    assert re.search(r"job-0 +2 s .* \+10%", result.summary())
    waiting = result.value - result.base - result.job_duration.sum()
    assert waiting == pytest.approx(200) and "includes 0.2 s of waiting for earlier" in words(
        result
    )


@pytest.mark.parametrize(("wait", "suspected"), [(5, False), (950, True)])
def test_a_slower_network_is_suspected_only_if_the_tasks_waited(save, wait, suspected):
    log = save("log", logs.text([*shuffle(0, 0, 1000, wait=wait), ended(0, 2700)]))
    assert ("network was slower" in words(pycoflow.solve(pycoflow.read(log)))) == suspected


def test_a_comparison_names_the_setting_that_fits_the_record(example):
    instance = pycoflow.read(example.with_name("spark.log"), rate="10Gbps")
    text = words(pycoflow.compare(instance, ["fair"], rack_size=4, oversubscription=[1, 4, 16]))
    assert "closest to the recorded run is 4:1" in text and "quicker, so" not in text


def test_ranks_that_share_a_nic_are_pointed_to_rails():
    instance = pycoflow.generate_training(data=8, ranks_per_host=4, layers=1)
    assert "4 ranks on a host share one NIC" in words(pycoflow.solve(instance, method="fair"))
    assert "--rails 4" in words(pycoflow.solve(instance, method="fair"))
    assert "share" not in words(pycoflow.solve(instance.split(4), cores=4, method="fair"))


def recorded_step(blocking, **recorded):
    """Four transfers of 20 ms, each of which follows 5 ms of compute and may hold up the next."""
    coflows = {"start": ([], {"job": "job", "weight": 0})}
    for n in range(4):
        after, delay = (
            (f"send{n - 1}", 5) if blocking and n else ("start", 5 + 25 * n * (not blocking))
        )
        coflows[f"send{n}"] = ([(0, 1, 2.5)], {"job": "job", "after": after, "delay": delay})
    end = {"after": "send3"} if blocking else {"after": "start", "delay": 100}
    instance = build("MB", **coflows, end=([], {"job": "job", "weight": 0} | end))
    recording = Recording({"job": 100}, **{key: {"job": time} for key, time in recorded.items()})
    provenance = instance.provenance._replace(recording=recording)
    markers = np.array([Marker.JOB_START, 0, 0, 0, 0, Marker.STEP_END])
    return dataclasses.replace(instance, provenance=provenance, marker=markers)


@pytest.mark.parametrize("recorded", [{}, {"exposed_time": 80}])
def test_a_wait_that_the_model_kept_as_compute_gets_a_warning_and_no_advice(recorded):
    with pytest.warns(pycoflow.InputWarning, match="collectives fill 80%.*missed a wait"):
        missed = pycoflow.solve(recorded_step(False, collective_time=80, **recorded))
    assert "not the limit" not in words(missed) and "sooner" not in words(missed)
    with pytest.warns(pycoflow.InputWarning, match="missed a wait"):
        rates = pycoflow.compare(missed.instance, ["fair"], rate=["1Gbps", "2Gbps"])
    assert " loses" not in words(rates) and "missed a wait" in words(rates)
    found = pycoflow.solve(recorded_step(True, collective_time=80, **recorded))
    assert "80% sooner" in words(found)


def test_collectives_that_the_gpu_really_overlapped_contradict_nothing():
    result = pycoflow.solve(recorded_step(False, collective_time=80, exposed_time=1))
    assert "not the limit" in words(result)


def test_more_communication_than_the_recorded_collectives_gets_no_advice():
    with pytest.warns(pycoflow.InputWarning, match="contradicts.*collectives for 30% of it"):
        assert "sooner" not in words(pycoflow.solve(recorded_step(True, collective_time=30)))


def test_the_suggested_rate_is_right_where_transfers_overlap_compute():
    instance = dataclasses.replace(recorded_step(False, collective_time=20), rate=0.05)
    with pytest.warns(pycoflow.InputWarning, match="at least 4 Gbit/s"):
        pycoflow.solve(instance, method="fair")


def test_transfers_of_unknown_size_rule_out_advice():
    assert "sooner" in words(pycoflow.solve(recorded_step(False, unsized_time=1)))
    assert "sooner" not in words(pycoflow.solve(recorded_step(False, unsized_time=30)))


def test_the_advice_on_repeats_makes_its_note_go(save):
    text = "hosts = 'n[1-4]'\n"
    for name, hosts, compute in (("slow", "n1,n3", 40), ("quick", "n2,n4", 1)):
        text += f"[[jobs]]\nname = '{name}'\nhosts = '{hosts}'\n"
        text += f"generate = {{ data = 2, layers = 4, layer_mb = 800, compute = {compute} }}\n"

    def answer(text):
        instance = pycoflow.read(save("cluster.toml", text), rate="100Gbps")
        return words(pycoflow.solve(instance, method="fair", rack_size=2, oversubscription=2))

    steps = re.search(r"enough steps: (\d+) for quick", answer(text))[1]
    assert "enough steps" not in answer(f"{text}repeat = {steps}\n")
