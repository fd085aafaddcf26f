"""Slurm's host lists and its topology.conf."""

import pytest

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
