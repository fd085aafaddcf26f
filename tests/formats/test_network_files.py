"""Tables of cables."""

import polars as pl
import pytest

import pycoflow
from cases import build

COPY = build("MB", x=[("a", "b", 125)])


@pytest.mark.parametrize(
    "table",
    [
        "a,b,rate\na,s,10Gbps\ns,b,2.5 Gbit/s\n",
        "Cables, hall 2;;\n\nFrom;To;Rate (Gbit/s)\n a ;s;10\n;;\n# spare\nb;s;2,5\n",
        "\ufeffNode A\tNode B\tbandwidth\r\na\ts\t10G\r\nb\ts\t312.5MB/s\r\n",
        "rate_gbps,b,a\n10,a,s\n2.5,s,b\n",
    ],
)
def test_a_table_of_cables_is_read_as_any_other_table(save, table):
    assert pycoflow.solve(COPY, network=save("cables.csv", table)).value == pytest.approx(400)


def test_a_cable_without_a_rate_has_the_ports(tmp_path):
    frame = pl.DataFrame({"a": ["a.example.com", "b"], "b": [7, 7]})
    frame.write_parquet(tmp_path / "cables.parquet")
    for given in (frame, tmp_path / "cables.parquet"):
        assert pycoflow.solve(COPY, network=given, degrade={"a:7": 0.5}).value == 2000


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b\na,s\nb,s\ns,a\n", 'line 4: the cable between "s" and "a" is listed twice.*line 2'),
        ("a,b,rate\na,s,1Gbps\nb,,1Gbps\n", "line 3: the cable has no end b"),
        ("a,b,rate\na,s,1Gbps\nb,s,fast\n", 'line 3, cable "b:s": cannot read the rate'),
        ("a,b,rate_gbps\na,s,1\nb,s,0\n", 'line 3, cable "b:s": the rate must be a positive'),
        ("a,b,rate_gbps\na,s,NaN\nb,s,1\n", 'line 2, cable "a:s": .* finite number, not nan'),
        ("a,b,rate_gbps\na,s,inf\nb,s,1\n", 'line 2, cable "a:s": .* finite number, not inf'),
        ("a,rate\na,1\n", "needs the columns a, b"),
        ("a,b,rate\n", "lists no cable"),
        ("a,b\na,s\nbb,s\n", 'cables.csv: host "b" has no cable'),
    ],
)
def test_a_wrong_table_of_cables_is_named(save, table, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.solve(COPY, network=save("cables.csv", table))


@pytest.mark.parametrize(
    ("cables", "message"),
    [
        ("n1,left n2,right n3,left n3,right", '"n3" is not a host of the input'),
        ("n1,n2 n1,Oslo Oslo,n2", '"Oslo" is not a host of the input'),
        ("n1,left n2,left left,top LEFT,top", '"LEFT" and "left" count as two nodes'),
    ],
)
def test_a_node_that_is_probably_misread_is_pointed_out(save, cables, message):
    path = save("cables.csv", "\n".join(["a,b", *cables.split()]))
    with pytest.warns(pycoflow.InputWarning, match=message):
        pycoflow.solve(build(x=[("n1", "n2", 1)]), network=path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("host,rack,pod\na,r,p\nb,r,q\n", 'line 3: rack "r" is in pod "q" here, but in pod "p"'),
        ("host,rack,pod\na,r,p\nb,s,\n", 'line 3: host "b" has no pod'),
        ("host,pod\na,p\nb,q\n", "Add a rack column"),
    ],
)
def test_a_wrong_pod_column_is_named(save, table, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.solve(COPY, hosts=save("hosts.csv", table))
