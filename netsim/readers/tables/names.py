"""Guessing a column's role, such as time or node, from its name.

A name is only evidence: the readers look at the cells too, and a scenario key such as `time_column` overrules both.
"""

import re
from collections.abc import Collection, Sequence

# In order of preference. Files that were read by these names must go on being read so; do not reorder them.
NODE_NAMES = "node nodeid label id name station sensor sensorid bus site vertex knoten stationid".split()
TIME_NAMES = "date datum day time timestamp datetime zeit uhrzeit hour t reading round zeitstempel".split()
SOURCE_NAMES = (
    "source src from fromnode fromnodeid srcnid frombus fbus origin node1 nodea bus0 von initnode sender transmitter"
).split()
VALUE_NAMES = ("value", "val", "measurement", "wert")
LONGITUDES = ("longitude", "lon", "lng", "long")
LATITUDES = ("latitude", "lat")

_AXES = [(LONGITUDES, LATITUDES), (("x", "easting", "xcoord"), ("y", "northing", "ycoord"))]
_PLACE_WORD = "(coord(inate)?s?|pos(ition)?|loc(ation)?)"  # which may be joined to an axis, as in xpos
_ID_WORDS = ("id", "code")
_LOOSE_ID_WORDS = ("nr", "no", "number", "key", *NODE_NAMES)
_FLAG_WORDS = ("flag", "quality", "qc", "status", "valid", "validity")


def plain(name: str) -> str:
    """Normalise a header name: drop its case, spacing, punctuation and any unit in brackets at its end."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[(\[].*[)\]]$", "", name)).casefold()


def words_of(name: str) -> list[str]:
    """Split a header name into lower-case words, so that `deviceID` and `Device id` give the same two."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def find_column(header: Sequence[str], names: Collection[str]) -> int | None:
    """Return the index of the column of `header` that is called by one of `names`, or None. Earlier `names` win.

    The header is normalised with `plain` first, so "Node ID" matches "nodeid".
    """
    found = [plain(cell) for cell in header]
    return next((found.index(name) for name in names if name in found), None)


def find_named(names: Sequence[str], name: str) -> int | None:
    """Return the index of `name` among `names`: as it is written, or else as `find_column` matches it."""
    return names.index(name) if name in names else find_column(names, [plain(name)])


def find_axes(header: Sequence[str], x_name: str | None = None, y_name: str | None = None) -> tuple[int, int] | None:
    """Return the indices of the x and y columns in `header`, or None if they are not clear.

    They are those that `x_name` and `y_name` name, or else those with a usual name such as "lon" and "lat". Failing
    that they are the only pair whose longer names differ in just such a word, as `x_location` and `y_location` do.
    """
    for x_names, y_names in _AXES:
        x = find_column(header, [plain(x_name)] if x_name else x_names)
        y = find_column(header, [plain(y_name)] if y_name else y_names)
        if x is not None and y is not None:
            return x, y
    for x_names, y_names in () if x_name or y_name else _AXES:
        xs, ys = (_by_other_words(header, names) for names in (x_names, y_names))
        if pairs := [(xs[others], ys[others]) for others in xs if others in ys]:
            return pairs[0] if len(pairs) == 1 else None
    return None


def _by_other_words(header: Sequence[str], axis: Sequence[str]) -> dict[tuple[str, ...], int]:
    """Find the columns that have one of the words `axis` in their names, by the other words of each."""
    found = {}
    for column, name in enumerate(header):
        words = words_of(re.sub(_PLACE_WORD, r" \g<0> ", name, flags=re.IGNORECASE))
        if len(others := [word for word in words if word not in axis]) == len(words) - 1:
            found[tuple(others)] = column
    return found


def are_degrees(x_name: str, y_name: str) -> bool:
    """Tell whether the names of two columns of coordinates say that they are longitude and latitude."""
    x_words, y_words = ({plain(name), *words_of(name)} for name in (x_name, y_name))
    return bool(x_words & set(LONGITUDES) and y_words & set(LATITUDES))


def is_named_as_id(name: str) -> bool:
    """Tell whether a column's name clearly says that it holds node labels, as `station` and `site_id` do."""
    return plain(name) in NODE_NAMES or any(word in _ID_WORDS for word in words_of(name)[-1:])


def sounds_like_id(name: str) -> bool:
    """Tell whether a column's name suggests that it holds node labels, as `station_name` does.

    This is weaker evidence than `is_named_as_id`: the column of values of a node called `Central Station` passes too.
    """
    return is_named_as_id(name) or any(word in _LOOSE_ID_WORDS for word in words_of(name)[-1:])


def are_numbered_alike(names: Sequence[str]) -> bool:
    """Tell whether three or more names form a series, such as `S1`, `S2`, `S3` or `A`, `B`, `C`."""
    if len(names) < 3:
        return False
    stems = {re.sub(r"\d+", "0", name) for name in names}
    letters = sorted(ord(name) for name in names if len(name) == 1)
    consecutive_letters = len(letters) == len(names) and letters[-1] - letters[0] == len(names) - 1
    return len(stems) == 1 or consecutive_letters


def sounds_like_flag(name: str) -> bool:
    """Tell whether a name is that of a quality flag, such as `qc_flag`."""
    return any(word in _FLAG_WORDS for word in words_of(name))
