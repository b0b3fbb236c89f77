"""Each input that once broke a parser, and the good inputs that fuzzing starts from."""

from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_reads_or_refuses(name):
    found = sorted(Path(__file__).with_name("found").glob(f"{name}-*"))
    seeds = TARGETS[name].seeds()
    assert seeds
    for data in (*seeds, *map(Path.read_bytes, found)):
        TARGETS[name].parse(data)
