"""Programs written against a release keep working: nothing in its list may go or change."""

from pathlib import Path

import pytest
from support.interface import interface

RELEASES = sorted((Path(__file__).parent / "samples").glob("interface-*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there(release):
    released = release.read_text(encoding="utf-8").splitlines()
    assert len(released) > 100
    assert sorted(set(released) - set(interface())) == []
