"""A program written against a release keeps working. Never rewrite a release's file."""

import json
from pathlib import Path

import pytest

from tests.releases.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.jsonl"))


@pytest.fixture(scope="module")
def today():
    return surface()


def accepts_old_calls(old, new):
    """The old parameters keep their places and defaults, and any new one is optional."""
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    added = [p for p in new if p not in old]
    return (
        new[: len(positional)] == positional
        and all(p in new for p in old)
        and all(default is not None for _, _, default in added)
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_and_signature_is_still_there(release, today):
    pinned = [json.loads(line) for line in release.read_text().splitlines()]
    assert [(group, name) for group, name, _ in pinned if name not in today[group]] == []
    changed = [
        (group, name)
        for group, name, old in pinned
        if old is not None and not accepts_old_calls(old, today[group][name])
    ]
    assert changed == []


def test_a_changed_signature_is_noticed():
    x = ["x", "POSITIONAL_OR_KEYWORD", None]
    y = ["y", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_old_calls([x], [x, y])
    for old, new in [([x, y], [x]), ([x], [y, x]), ([y], [y, x]), ([y], [[*y[:2], "2"]])]:
        assert not accepts_old_calls(old, new)
