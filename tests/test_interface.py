"""A program written against a release keeps working: no recorded name, argument, default or flag goes or moves."""

import json

from tests import interface

RECORD = json.loads(interface.RECORD.read_text())


def broken(recorded, now):
    """What a caller of the `recorded` parameters would miss in those of `now`."""
    gone = [each for each in recorded if each not in now]
    positional = [[each for each in parameters if not each.startswith("*")] for parameters in (recorded, now)]
    required = [each for each in now if each not in recorded and "=" not in each and "..." not in each]
    return gone or required or (positional[1] if positional[0] != positional[1] else [])


def test_every_recorded_name_keeps_its_arguments():
    now = interface.names()
    assert not RECORD["names"].keys() - now.keys()
    for name, recorded in RECORD["names"].items():
        assert (recorded is None) == (now[name] is None), name
        assert not broken(recorded or [], now[name] or []), name


def test_every_recorded_flag_keeps_its_default():
    now = interface.flags()
    assert {flag: now.get(flag) for flag in RECORD["flags"]} == RECORD["flags"]


def test_only_a_new_optional_keyword_is_no_break():
    recorded = ["a", "b=1", "*c=2"]
    assert not broken(recorded, [*recorded, "*d=None"])
    for now in (
        ["b=1", "a", "*c=2"],
        ["a", "b=2", "*c=2"],
        ["a", "b=1"],
        [*recorded, "*d"],
        ["a", "b=1", "d=0", "*c=2"],
    ):
        assert broken(recorded, now)
