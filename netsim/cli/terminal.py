"""Writing to the terminal. Users' text is never taken for markup, and never reaches it as control codes."""

import re
import sys

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(text: str) -> str:
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(harmless(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def complain(kind: str, text: str) -> None:
    print(f"{kind}: {harmless(text)}" if kind else harmless(text), file=sys.stderr, flush=True)
