"""Today's numbers. After a change that is meant to move them, run `python -m tools.pin_numbers`."""

import pytest

from support import assert_pinned
from tools.pin_numbers import CASES


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.integration] * (x != "profiles")) for x in CASES]
)
def test_the_numbers_have_not_moved(case):
    assert_pinned(case)
