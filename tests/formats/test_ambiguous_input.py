"""An input that could mean two things gets a warning, and one that is plain gets its value."""

import json

import pytest

import pycoflow

ONE = "coflow,src,dst,size_gb\nx,a1,b1,4\n"
"""One flow of 32 Gbit."""
DUE = "coflow,src,dst,size_mb,{}\na,p,q,125,{}\nb,p,q,125,{}\n"


@pytest.fixture
def solve(command, save):
    """Solves a file's text with the command. Returns the value and the warnings."""

    def run(text, *options, name="flows.csv", hosts=None):
        if hosts is not None:
            options = (*options, "--hosts", save("hosts.txt", hosts))
        status, out, errors = command("solve", save(name, text), "--json", *options)
        assert not status, errors
        return json.loads(out)["value"], errors.partition("warning")[2]

    return run


@pytest.mark.parametrize(
    ("options", "hosts", "value", "warning"),
    [
        (["--rate", "25"], None, 0.16, "25Gbps"),
        (["--rate", "100G"], None, 320, ""),
        (["--rate", "100GbE"], None, 320, ""),
        ([], "host,rate\na1,25\nb1,25\n", 0.16, "no unit"),
        ([], "host,rate\na1,100G\nb1,100G\n", 320, ""),
        ([], "host,rate\na1.example.com,10G\nb1.example.com,10G\n", 3200, ""),
        ([], "host,rate_GBps\na1,1\nb1,1\n", 4000, ""),
        ([], "host,rate_gbps\na1,1\nb1,1\n", 32_000, ""),
        ([], "host,Speed (Gb/s)\na1,10\nb1,10\n", 3200, ""),
        (["--rate", "10G", "--oversubscription", 4], "a1 /dc/r1\nb1 /dc/r2\n", 12_800, ""),
        (["--rate", "10G", "--oversubscription", 4], "host,rack\na1,R\nb1,r\n", 12_800, '"R" and'),
        (
            ["--rate", "10G", "--oversubscription", "4:1"],
            "host,rack\n" + "".join(f"{r}{n},{r}\n" for r in "ab" for n in range(1, 5)),
            3200,
            "",
        ),
        (["--gap", 1], None, 32_000, '"1%"'),
        (["--time-limit", "2m"], None, 32_000, ""),
    ],
)
def test_rates_hosts_and_limits(solve, options, hosts, value, warning):
    found, warned = solve(ONE, *options, hosts=hosts)
    assert found == pytest.approx(value) and warning in warned and bool(warned) == bool(warning)


@pytest.mark.parametrize(
    ("text", "value", "warning"),
    [
        ("coflow,src,dst,size (Mb)\nx,a,b,1000\n", 8000, "may mean bits"),
        (
            "coflow,src_ip,src_port,dst_ip,dst_port,size_mb\nx,a,1,b,2,125\nx,a,3,b,4,125\n",
            2000,
            None,
        ),
        ("coflow,src,dst,size_mb\n# old,a,b,250\n#1,a,b,125\n", 1000, "line 2"),
        ("coflow,src,dst,size_mb\nx,a,b,125\n# a note, with a comma\n", 1000, None),
        ("# a note\n2 1\n1 0 1 0 1 1:125\n", 1000, None),
    ],
)
def test_columns_and_comments(solve, text, value, warning):
    found, warned = solve(text)
    assert found == value and (warning or "") in warned


@pytest.mark.parametrize(
    ("columns", "late", "warning"),
    [
        (("release_s,deadline", "1700000000,1700000005", "1700000010,1700000015"), 0, None),
        (("release,deadline", "1700000000,1700000005", "1700000010,1700000015"), 2, "1970"),
        (("release_s,deadline_s", "10,5", "20,5"), 2, "before its coflow's release"),
        (("release_s,deadline", "10,+5s", "20,+5s"), 0, None),
    ],
)
def test_deadlines(solve, columns, late, warning):
    found, warned = solve(DUE.format(*columns), "--objective", "late")
    assert found == late and (warning or "") in warned


def test_a_deadline_with_a_unit_in_json(solve):
    coflow = {"id": "a", "flows": [["p", "q", 125]], "deadline": "500ms"}
    text = json.dumps({"size_unit": "MB", "coflows": [coflow]})
    assert solve(text, "--objective", "late", name="due.json") == (1, "")


def test_the_last_unit_of_a_list_holds_for_all(command, save):
    out = command("compare", save("one.csv", ONE), "--rate", "10,25,100Gbps", "--json")[1]
    assert [row["value"] for row in json.loads(out)[::2]] == pytest.approx([3200, 1280, 320])


def test_python_warns_where_the_command_would_split():
    instance = pycoflow.generate_training(data=2, layers=1)
    with pytest.warns(pycoflow.InputWarning, match=r"instance\.split\(2\)"):
        pycoflow.solve(instance, cores=2, method="fifo")


def test_the_example_policy_heeds_uplinks(save, example):
    import runpy

    policy = runpy.run_path(example.with_name("own_policy.py"))["LeastWorkLeft"]()
    instance = pycoflow.read(save("one.csv", ONE), rate="10Gbps")
    assert (
        pycoflow.solve(instance, method=policy, rack_size=1, oversubscription="4:1").value == 12_800
    )


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_marker_is_a_field_and_not_a_name(tmp_path, save, suffix):
    coflows = [
        {"id": "begin", "flows": [], "weight": 0, "job": "j", "marker": "job-start"},
        {"id": "well:done", "flows": [], "weight": 0, "job": "j", "marker": "none"},
        {"id": "old:done", "flows": [], "weight": 0, "job": "j"},
    ]
    instance = pycoflow.read(save("marked.json", json.dumps({"coflows": coflows})))
    pycoflow.write(instance, path := tmp_path / f"again.{suffix}")
    assert pycoflow.read(path).marker.tolist() == instance.marker.tolist() == [3, 0, 1]
