"""docs/library.md is true. In its examples, a line that is only a comment shows a line of output."""

import re

import vitalward
from tests.needs import PROJECT
from vitalward import simulator

PAGE = (PROJECT / "docs" / "library.md").read_text()


def test_examples_print_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples, names = re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S), {}
    assert examples
    for example in examples:
        exec(example, names)
        shown = re.findall(r"^# (.*)", example, re.M)
        assert shown, example
        assert capsys.readouterr().out.splitlines() == shown, example


def test_every_public_name_and_kind_of_episode_is_described():
    described = set(re.findall(r"`(\w+)[`(]", PAGE))
    assert {*vitalward.__all__, *simulator.__all__, *simulator.EpisodeKind} - described == set()
