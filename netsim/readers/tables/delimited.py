"""Splitting text into rows of cells: finding the delimiter, and telling comments from data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.readers.source import Source
from netsim.readers.tables.cells import Cells, Grid, clean

SPACES = " "  # as a delimiter, it stands for any run of white space
_BULK_FROM = 2**17  # bytes; a shorter file is read sooner than pandas is imported
# A mark with a space or nothing after it always begins a comment. With text right after it, the line may be data.
_CLEAR_COMMENT = rb"[ \t]*(?:#+|%+|//)(?:[ \t].*)?(?=\n)"
_POSSIBLE_COMMENT = re.compile(rb"\n[ \t]*(?:#(?!N/A|NV)|%|//)")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_OTHER_SPACE = re.compile(r"[^\S \t\n]")  # such as a no-break space
# One of those with nothing on one side, or between two numbers without being a thousands mark
_OTHER_SPACE_BETWEEN_CELLS = re.compile(
    r"(?<!\S)[^\S \t\n]|[^\S \t\n](?!\S)|(?<=\d)[^\S \t\n](?=[-+]?\d)(?!\d{3}(?!\d))"
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_SAMPLE_BYTES = 2**22  # of the file's start, in which the delimiter is sought
_SAMPLE_LINE_LENGTH = 5000  # characters
_NEARLY_BEST = 0.7  # a preferred delimiter wins with this share of the best score
_AGAINST_SPACES = 0.3  # any other delimiter beats spaces with this share of their score


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    """Make a strict CSV reader that tolerates spaces after a closing quote."""
    tidy = (re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) if '" ' in line else line for line in lines)
    return csv.reader((line + "\n" for line in tidy), delimiter=delimiter, skipinitialspace=True, strict=True)


def _with_plain_spaces(line: str) -> str:
    """Turn the no-break spaces that part the cells of a line into plain ones.

    Where plain spaces part the other cells, one within a number or a name stays in its cell, as in "1 000".
    """
    has_plain_spaces = " " in line.strip() or "\t" in line.strip()
    return (_OTHER_SPACE_BETWEEN_CELLS if has_plain_spaces else _OTHER_SPACE).sub(" ", line)


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into its cells. A line that is not valid CSV comes back as a single cell."""
    if delimiter == SPACES:
        if line.isascii() and '"' not in line:
            return line.split()
        line = _with_plain_spaces(line)
        return [clean(quoted.replace('""', '"')) or bare for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return [clean(cell) for cell in next(_reader([line], delimiter), [])]
    except csv.Error:
        return [line]


def _sample_lines(data: bytes) -> list[str]:
    """Return the first 100 lines that are not blank, from which to guess the delimiter.

    A very long line is cut after at most 200 of the characters that could be delimiters.
    """
    first_lines = data[:_SAMPLE_BYTES].decode(errors="ignore").split("\n", 1000)[:1000]
    sample = [line[:_SAMPLE_LINE_LENGTH] for line in first_lines if line.strip()][:100]
    for index, line in enumerate(sample):
        if len(line) == _SAMPLE_LINE_LENGTH:
            sample[index] = "".join(re.findall(r"[^,;|\t ]*[,;|\t ]", line)[:200])
    return sample


def find_delimiter(data: bytes) -> str:
    """Guess the delimiter, as the one that splits most of the first lines into the same number of cells.

    Among those that do nearly as well, the order of preference is tab, semicolon, bar and comma. White space is the
    last resort.
    """
    sample = _sample_lines(data)

    def agreement(delimiter: str) -> float:
        """Return the largest share of the lines that split into the same number of cells, of two or more."""
        widths = Counter(len(split_line(line.strip(" "), delimiter)) for line in sample)
        return max((count for width, count in widths.items() if width > 1), default=0) / max(1, len(sample))

    commas_are_decimal = all(_DECIMAL_COMMA.fullmatch(word) for line in sample for word in line.split() if "," in word)
    scores = {delimiter: agreement(delimiter) for delimiter in ("\t", ";", "|", ",")}  # in order of preference
    if commas_are_decimal and agreement(SPACES) >= max(scores[","], 0.01):
        scores[","] = 0
    best = max(scores.values())
    chosen = next(delimiter for delimiter, score in scores.items() if score >= _NEARLY_BEST * best)
    if chosen == "\t" and scores["\t"] < agreement(SPACES) == 1:  # the columns are aligned with both tabs and spaces
        return SPACES
    return chosen if best > 0 and best >= _AGAINST_SPACES * agreement(SPACES) else SPACES


def _grid(source: Source, lines: list[str], delimiter: str) -> Grid:
    if delimiter == SPACES:
        return Grid(source.file.shown_as, range(1, len(lines) + 1), [split_line(line, SPACES) for line in lines])
    reader = _reader(lines, delimiter)
    begins = [1]  # the line on which each row begins, as a quoted cell may span lines
    rows = []
    try:
        for cells in reader:
            rows.append([clean(cell) for cell in cells])
            begins.append(reader.line_num + 1)
    except csv.Error as error:
        raise source.error(f"a quotation mark is not closed, or a cell is too long ({error}).", begins[-1]) from None
    return Grid(source.file.shown_as, begins[:-1], rows)


def _cells(source: Source, data: bytes, delimiter: str) -> Cells:
    """Split `data` into cells: with the fast `Bulk` if it is large and simply quoted, and otherwise into a `Grid`."""
    if len(data) >= _BULK_FROM:
        from netsim.readers.tables.bulk import Bulk

        if delimiter == SPACES and not data.isascii() and _OTHER_SPACE.search(text := data.decode()):
            data = "\n".join(map(_with_plain_spaces, text.split("\n"))).encode()
        if bulk := Bulk.of(data, delimiter):
            return bulk
    return _grid(source, data.decode().split("\n"), delimiter)


def split_text(source: Source, data: bytes) -> tuple[Cells, Array, str, list[str]]:
    """Split delimited text into cells, and leave out its comments.

    Parameters
    ----------
    source : Source
        The file. Its `delimiter`, if set, overrules both a first line such as "sep=;" and detection.
    data : bytes
        The text in UTF-8, with a newline at the end of every line.

    Returns
    -------
    cells : Cells
    records : ndarray of int
        The records that are neither comments nor empty lines.
    delimiter : str
    comment : list of str
        The cells of the last comment above the first row, which may be the header.
    """
    declared = re.match(rb'"?sep=([,;|\t])"?[^\w\n]*(?=\n)', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() :]
    if source.header_line:  # what is above the header need not be a table at all. Its lines stay, to keep the numbers
        *above, rest = data.split(b"\n", min(source.header_line - 1, len(data)))
        data = b"\n" * len(above) + rest if rest.strip() else data
    has_marks = b"#" in data or b"%" in data or (b"/" in data and b"//" in data)  # one byte is quicker to search for
    comment = b""
    if has_marks:
        comment = _last_leading_comment(data)
        data = re.sub(rb"\n" + _CLEAR_COMMENT, b"\n", b"\n" + data)[1:]  # the lines stay, to keep their numbers
    delimiter = source.delimiter or (declared[1].decode() if declared else find_delimiter(data))
    if has_marks and delimiter == SPACES:
        data = re.sub(rb"[ \t]#[ \t].*", b"", data)  # comments at the ends of lines
    if len(data) > limits.TABLE_CELLS and delimiter != SPACES:
        count = data.count(b"\n") + data.count(delimiter.encode())
        source.require_within(count, limits.TABLE_CELLS, "cells")
    cells = _cells(source, data, delimiter)
    records = _data_records(source, cells, _possible_comment_lines(data) if has_marks else np.empty(0, int))
    return cells, records, delimiter, split_line(comment.decode(), delimiter)


def _last_leading_comment(data: bytes) -> bytes:
    """Return the last of the comments at the top of the text, without its mark."""
    top = re.match(rb"(?:%s\n|[ \t]*\n)*+" % _CLEAR_COMMENT, data)
    return top[0].rstrip(b"#%/ \t\n").rpartition(b"\n")[2].lstrip(b"#%/ \t") if top else b""


def _possible_comment_lines(data: bytes) -> Array:
    """Find the numbers of the lines that begin with a comment mark."""
    offsets = [0, *(match.start() for match in _POSSIBLE_COMMENT.finditer(b"\n" + data))]
    lines: Array = np.cumsum([data.count(b"\n", *span) for span in pairwise(offsets)], dtype=int) + 1
    return lines


def _data_records(source: Source, cells: Cells, possible_comments: Array) -> Array:
    """Return the indices of the rows of `cells` that are neither empty lines nor comments.

    `possible_comments` has the numbers of the lines that begin with a comment mark, as "#12,3" does. Such a line is
    kept as data, with a warning, if it has as many cells as most rows.
    """
    marked = np.isin(cells.lines, possible_comments)
    fits = cells.widths == usual_width(cells.widths[cells.widths > 0])
    kept = cells.lines[marked & fits]
    if len(kept):
        source.note(f"line {kept[0]} begins like a comment but was read as data. A comment has a space after its mark.")
    return np.flatnonzero((cells.widths > 0) & (fits | ~marked)).astype(np.int32)


def usual_width(widths: Array) -> int:
    """Return the most common value in `widths`, which holds each row's number of cells. A tie goes to the largest."""
    counts = np.bincount(widths, minlength=1)
    return int(len(counts) - 1 - np.argmax(counts[::-1]))
