"""How many examples the costly property tests draw."""

import os

from hypothesis import settings

_SHARE = 1.0 if os.environ.get("THOROUGH") else 0.4


def examples(count):
    """`make test THOROUGH=1` draws so many, and `make test` two fifths of them."""
    return settings(max_examples=round(_SHARE * count))
