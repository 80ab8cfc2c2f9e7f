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

SPACES = " "
_BULK_FROM = 2**17  # bytes; a shorter file is read sooner than pandas is imported
_CLEAR_COMMENT = rb"[ \t]*(?:#+|%+|//)(?:[ \t].*)?(?=\n)"
_MARKED = re.compile(rb"\n[ \t]*(?:#(?!N/A|NV)|%|//)")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    tidy = (re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) if '" ' in line else line for line in lines)
    return csv.reader((line + "\n" for line in tidy), delimiter=delimiter, skipinitialspace=True, strict=True)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return (
            [quoted.replace('""', '"') or bare for quoted, bare in _SPACED_CELL.findall(line)]
            if '"' in line
            else line.split()
        )
    try:
        return [clean(cell) for cell in next(_reader([line], delimiter), [])]
    except csv.Error:
        return [line]


def _find_delimiter(data: bytes) -> str:
    lines = [line[:5000] for line in data[: 2**22].decode(errors="ignore").split("\n", 1000)[:1000] if line.strip()]
    sample = [
        line if len(line) < 5000 else "".join(re.findall(r"[^,;|\t ]*[,;|\t ]", line)[:200]) for line in lines[:100]
    ]

    def agreement(delimiter: str) -> float:
        widths = Counter(len(split_line(line.strip(" "), delimiter)) for line in sample)
        return max((count for width, count in widths.items() if width > 1), default=0) / max(1, len(sample))

    commas_are_decimal = all(_DECIMAL_COMMA.fullmatch(word) for line in sample for word in line.split() if "," in word)
    scores = {delimiter: agreement(delimiter) for delimiter in ("\t", ";", "|", ",")}
    if commas_are_decimal and agreement(SPACES) >= max(scores[","], 0.01):
        scores[","] = 0
    best = max(scores.values())
    chosen = next(delimiter for delimiter, score in scores.items() if score >= 0.7 * best)
    if chosen == "\t" and scores["\t"] < agreement(SPACES) == 1:  # columns lined up with both
        return SPACES
    return chosen if best > 0 and best >= 0.3 * agreement(SPACES) else SPACES


def _grid(source: Source, lines: list[str], delimiter: str) -> Grid:
    if delimiter == SPACES:
        return Grid(source.file.name, range(1, len(lines) + 1), [split_line(line, SPACES) for line in lines])
    reader, begins, rows = _reader(lines, delimiter), [1], []
    try:
        for cells in reader:
            rows.append([clean(cell) for cell in cells])
            begins.append(reader.line_num + 1)
    except csv.Error as error:
        raise source.error(f"a quotation mark is not closed, or a cell is too long ({error}).", begins[-1]) from None
    return Grid(source.file.name, begins[:-1], rows)


def _cells(source: Source, data: bytes, delimiter: str) -> Cells:
    if len(data) >= _BULK_FROM:
        from netsim.readers.tables.bulk import Bulk

        if bulk := Bulk.of(data, delimiter):
            return bulk
    return _grid(source, data.decode().split("\n"), delimiter)


def split_text(source: Source, data: bytes) -> tuple[Cells, Array, str, list[str]]:
    """The cells, the records that are no comments, the delimiter, and the last comment above, which may be a header."""
    above = b""
    if declared := re.match(rb'"?sep=([,;|\t])"?[^\w\n]*(?=\n)', data, re.IGNORECASE):
        data = data[declared.end() :]
    if has_marks := b"#" in data or b"%" in data or (b"/" in data and b"//" in data):
        top = re.match(rb"(?:%s\n|[ \t]*\n)*+" % _CLEAR_COMMENT, data)
        above = top[0].rstrip(b"#%/ \t\n").rpartition(b"\n")[2].lstrip(b"#%/ \t") if top else b""
        data = re.sub(rb"\n" + _CLEAR_COMMENT, b"\n", b"\n" + data)[1:]
    delimiter = source.delimiter or (declared[1].decode() if declared else _find_delimiter(data))
    data = re.sub(rb"[ \t]#[ \t].*", b"", data) if has_marks and delimiter == SPACES else data
    if len(data) > limits.TABLE_CELLS and delimiter != SPACES:
        count = data.count(b"\n") + data.count(delimiter.encode())
        limits.require_within(count, limits.TABLE_CELLS, f"{source.file.name}: cells")
    found = _cells(source, data, delimiter)
    marks = [0, *(match.start() for match in _MARKED.finditer(b"\n" + data))] if has_marks else []
    marked = np.isin(found.lines, np.cumsum([data.count(b"\n", *span) for span in pairwise(marks)], dtype=int) + 1)
    fits = found.widths == usual_width(found.widths[found.widths > 0])
    if len(kept := found.lines[marked & fits]):
        source.note(f"line {kept[0]} begins like a comment but was read as data. A comment has a space after its mark.")
    return (
        found,
        np.flatnonzero((found.widths > 0) & (fits | ~marked)).astype(np.int32),
        delimiter,
        split_line(above.decode(), delimiter),
    )


def usual_width(widths: Array) -> int:
    counts = np.bincount(widths, minlength=1)
    return int(len(counts) - 1 - np.argmax(counts[::-1]))
