"""What `THOROUGH=1` adds: more examples in the costly property tests, and the full-size repeats of smaller tests."""

import os

import pytest
from hypothesis import settings

_SHARE = 1.0 if os.environ.get("THOROUGH") else 0.4
thorough_only = pytest.mark.skipif(not os.environ.get("THOROUGH"), reason="it runs with THOROUGH=1")


def examples(count):
    """`make test THOROUGH=1` draws so many, and `make test` two fifths of them."""
    return settings(max_examples=round(_SHARE * count))
