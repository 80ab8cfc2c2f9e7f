"""What a column's name says of its role. A name is only evidence: the cells count too, and a key overrules both."""

import re
from collections.abc import Collection, Sequence

# In order of preference. Files that were read by these names must go on being read so; do not reorder them.
NODE_NAMES = "node nodeid label id name station sensor sensorid bus site vertex knoten stationid".split()
TIME_NAMES = "date datum day time timestamp datetime zeit uhrzeit hour t reading round zeitstempel".split()
SOURCE_NAMES = "source src from fromnode fromnodeid srcnid frombus fbus origin node1 nodea bus0 von initnode".split()
VALUE_NAMES = ("value", "val", "measurement", "wert")
LONGITUDES = ("longitude", "lon", "lng", "long")
LATITUDES = ("latitude", "lat")

_ID_WORDS = ("id", "code")
_LOOSE_ID_WORDS = ("nr", "no", "number", "key", *NODE_NAMES)
_FLAG_WORDS = ("flag", "quality", "qc", "status", "valid", "validity")


def plain(name: str) -> str:
    """A header name without its case, spacing, punctuation or unit."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[(\[].*[)\]]$", "", name)).casefold()


def words_of(name: str) -> list[str]:
    """The words of a header name in small letters, so that `deviceID` and `Device id` are the same two."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def find_column(header: Sequence[str], names: Collection[str]) -> int | None:
    """The column that has the earliest of the names."""
    found = [plain(cell) for cell in header]
    return next((found.index(name) for name in names if name in found), None)


def is_named_as_id(name: str) -> bool:
    """Whether a name such as `station`, `site_id` or `COUNTY_CODE` can only be that of a column of labels."""
    return plain(name) in NODE_NAMES or any(word in _ID_WORDS for word in words_of(name)[-1:])


def sounds_like_id(name: str) -> bool:
    """Whether a name such as `station_name` may be that of a column of labels. So may `Central Station`, a node."""
    return is_named_as_id(name) or any(word in _LOOSE_ID_WORDS for word in words_of(name)[-1:])


def are_numbered_alike(names: Sequence[str]) -> bool:
    """Whether three or more names form a series, as `S1`, `S2`, `S3` or `A`, `B`, `C` do and quantities do not."""
    stems = {re.sub(r"\d+", "0", name) for name in names}
    letters = sorted(ord(name) for name in names if len(name) == 1)
    in_a_row = len(letters) == len(names) and letters[-1:] == [letter + len(names) - 1 for letter in letters[:1]]
    return len(names) >= 3 and (len(stems) == 1 or in_a_row)


def sounds_like_flag(name: str) -> bool:
    """Whether a name such as `qc_flag` announces the quality of a value."""
    return any(word in _FLAG_WORDS for word in words_of(name))
