"""Slurm's host lists and its topology.conf."""

import pytest

import pycoflow
from cases import build
from pycoflow import InputError
from pycoflow.formats.slurm_host_lists import expand_host_list


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("n[008-011]", "n008 n009 n010 n011"),
        ("n[8-10,03]", "n8 n9 n10 n03"),
        ("login, a[1-2] b7,,a1", "login a1 a2 b7 a1"),
        ("r[1-2]n[0,5].ib", "r1n0.ib r1n5.ib r2n0.ib r2n5.ib"),
        ("[4-5]", "4 5"),
        ("", ""),
    ],
)
def test_a_host_list_is_expanded_in_order(text, names):
    assert expand_host_list(text, "here") == names.split()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n[1-4", "do not pair up"),
        ("n1-4]", "do not pair up"),
        ("n[[1-4]]", "do not pair up"),
        ("n[]", "not a number"),
        ("n[a-c]", "not a number"),
        ("n[4-1]", "runs backwards"),
        ("n[0-999999999999]", "past the limit"),
        ("a[0-9999]b[0-9999]", "past the limit"),
        ("n" * 300 + "[1-2]", "longer than"),
    ],
)
def test_a_bad_host_list_is_refused_with_its_place(text, cause):
    with pytest.raises(InputError, match=f"^here: .*{cause}"):
        expand_host_list(text, "here")


ACROSS = build(a=[(f"n0{n}", f"n0{n + 4}", 1) for n in range(4)])
LEAVES = "".join(f"SwitchName=s{n} Nodes=n[0{2 * n}-0{2 * n + 1}]\n" for n in range(4))


def routes(result):
    return set(result.segment_frame()["route"])


def test_leaves_under_one_switch_are_racks_under_its_spines(save):
    text = (
        '# hall 1\r\nswitchname=top \\\r\n  SWITCHES="s[0-3], spare" # all\r\nSwitchName=spare\r\n'
    )
    how = {"oversubscription": 2, "spines": 2, "routing": "ecmp", "degrade": {"spine1": 0.5}}
    slurm = pycoflow.solve(ACROSS, hosts=save("topology.conf", text + LEAVES), **how)
    assert slurm.segment_frame().equals(pycoflow.solve(ACROSS, rack_size=2, **how).segment_frame())
    assert slurm.to_dict()["fabric"]["racks"] == 4


def test_each_further_level_has_the_oversubscription_of_pods(save):
    pods = "SwitchName=p0 Switches=s[0-1]\nSwitchName=p1 Switches=s[2-3]\n"
    hosts = save("topology.conf", LEAVES + pods + "SwitchName=top Switches=p[0-1]\n")
    result = pycoflow.solve(ACROSS, hosts=hosts, pod_oversubscription=4, routing="planned")
    assert result.value == 4 and routes(result) == {"s0>p0>top>p1>s2", "s1>p0>top>p1>s3"}


def test_a_switch_divides_its_uplinks_among_its_parents(save):
    tops = "SwitchName=left Switches=s[0-3]\nSwitchName=right Switches=s[0-3]\n"
    hosts = save("topology.conf", LEAVES + tops)
    assert pycoflow.solve(ACROSS, hosts=hosts).value == 1
    result = pycoflow.solve(ACROSS, hosts=hosts, degrade={"left": 0}, routing="ecmp")
    assert result.value == 2 and routes(result) == {"s0>right>s2", "s1>right>s3"}


def test_a_host_under_two_leaves_has_a_port_on_each(save):
    hosts = save("topology.conf", "SwitchName=s0 Nodes=a,b\nSwitchName=s1 Nodes=a,b\n")
    assert pycoflow.solve(build(x=[("a", "b", 4)]), hosts=hosts).value == 2


def test_the_output_of_scontrol_is_read_and_link_speeds_are_not(save):
    text = (
        "SwitchName=s0 Level=0 LinkSpeed=1 Nodes=n[00-03]\n"
        "SwitchName=s1 Level=0 LinkSpeed=1 Nodes=n[04-07]\n"
        "SwitchName=top Level=1 LinkSpeed=4 Nodes=n[00-07] Switches=s[0-1]\n"
    )
    with pytest.warns(pycoflow.InputWarning, match="LinkSpeed"):
        assert pycoflow.solve(ACROSS, hosts=save("shown.txt", text), oversubscription=2).value == 2


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", 'host "n00" is cut off from host "n04"'),
        ("SwitchName=t Switches=s[0-4]", 'line 5: the switch "s4" has no line of its own'),
        ("SwitchName=t Nodes=s0", 'line 5: "s0" is listed under Nodes, but is a switch'),
        ("SwitchName=s1 Nodes=x", 'line 5: switch "s1" is already defined at .*line 2'),
        ("SwitchName=t Nodes=x Switches=s0", "line 5: .* both Nodes and Switches"),
        ("SwitchName=t Switches=u\nSwitchName=u Switches=t", "conf: switch .* is below itself"),
        ("SwitchName=t Node=x", 'line 5: unknown setting "Node". Did you mean "Nodes"'),
        ("SwitchName=t Nodes=x, y", 'line 5: cannot read "y"'),
        ('SwitchName="t Switches=s[0-3]"', "line 5: Switches is inside the quotes of SwitchName"),
        ("Nodes=x", "line 5: the line names no switch"),
        ("BlockName=b Nodes=x", "line 5: BlockName is for placing jobs"),
        ("Include more.conf", "line 5: Include is not followed"),
    ],
)
def test_a_wrong_topology_is_named(save, more, message):
    with pytest.raises(InputError, match=message):
        pycoflow.solve(ACROSS, hosts=save("topology.conf", LEAVES + more))
