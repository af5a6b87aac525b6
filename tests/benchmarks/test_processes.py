"""The contenders of a benchmark run apart, and in alternation."""

import os

import pytest

from benchmarks.processes import Call, take_turns
from tests.support import turn_takers


def writer(path, letter, turns):
    return Call(turn_takers.write_in_turns, (path, letter, turns))


def test_calls_alternate_in_processes_of_their_own(tmp_path):
    path = tmp_path / "order"
    found = take_turns({"a": writer(path, "a", 2), "b": writer(path, "b", 4)})
    assert path.read_text() == "ababbb"
    assert len({found["a"], found["b"], os.getpid()}) == 3


def test_a_failure_is_named_and_spares_the_others(tmp_path):
    path = tmp_path / "order"
    calls = {"raises": Call(turn_takers.fail, ()), "dies": Call(turn_takers.die, ())}
    found = take_turns(calls | {"a": writer(path, "a", 3)})
    assert str(found["raises"]) == "ValueError: no such gait"
    assert str(found["dies"]) == "the process was killed"
    assert path.read_text() == "aaa"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system cannot pin a process")
def test_only_the_call_that_asks_is_held_to_one_core():
    calls = {"one": Call(turn_takers.cores, (), one_core=True), "all": Call(turn_takers.cores, ())}
    assert take_turns(calls) == {"one": 1, "all": len(os.sched_getaffinity(0))}
