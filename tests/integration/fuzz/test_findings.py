"""Whatever `make fuzz` has found stays mended, and its targets stay able to run."""

from pathlib import Path

import pytest

from testkit.fuzz_targets import TARGETS

FOUND = sorted(Path(__file__).with_name("found").glob("*.*"))


@pytest.mark.parametrize("name", TARGETS)
def test_each_target_has_seeds_and_takes_them(name):
    seeds = TARGETS[name].seeds()
    assert seeds
    for seed in seeds:
        TARGETS[name](seed)


@pytest.mark.parametrize("path", FOUND, ids=lambda path: path.name)
def test_an_input_that_once_broke_a_parser_no_longer_does(path):
    """Each target raises, or fails one of its own assertions, if the parser misbehaves."""
    TARGETS[path.name.partition(".")[0]](path.read_bytes())
