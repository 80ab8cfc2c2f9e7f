"""Splitting text into rows of cells: finding the delimiter, and telling comments from data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from netsim import limits
from netsim.readers.source import Source

SPACES = " "
_COMMENT = re.compile(r"\s*(#(?!N/A|NV)|%|//)")
_CLEAR_COMMENT = re.compile(r"\s*(#+|%+|//)(\s|$)")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_BLANKS = " \t\xa0\u200b\u202f\u3000"


class Row(NamedTuple):
    line: int
    cells: list[str]


def clean(cell: str) -> str:
    cell = cell.strip(_BLANKS)
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # a spreadsheet's way to keep 007


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)] if '"' in line else line.split()
    try:
        return [clean(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _find_delimiter(lines: list[str]) -> str:
    sample = [line for line in lines[:1000] if line.strip() and not _CLEAR_COMMENT.match(line)][:100]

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


def _records(source: Source, lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            yield Row(number, split_line(re.split(r"\s#\s", line)[0] if "#" in line else line, SPACES))
        return
    tidy = (re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) if '" ' in line else line for line in lines)
    reader = csv.reader((line + "\n" for line in tidy), delimiter=delimiter, skipinitialspace=True, strict=True)
    begins = 1
    try:
        for cells in reader:
            yield Row(begins, [clean(cell) for cell in cells])
            begins = reader.line_num + 1
    except csv.Error as error:
        raise source.error(f"a quotation mark is not closed, or a cell is too long ({error}).", begins) from None


def split_text(source: Source) -> tuple[list[Row], str, list[str]]:
    """The rows, the delimiter, and the cells of the last comment above the rows, which may be their header."""
    lines = source.text.split("\n")
    declared = re.fullmatch(r'"?sep=([,;|\t])"?\W*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _find_delimiter(lines)
    limits.require_within(source.text.count(delimiter) + len(lines), limits.TABLE_CELLS, f"{source.file.name}: cells")
    above, begun = "", False
    for number, line in enumerate(lines):
        if _CLEAR_COMMENT.match(line):
            above, lines[number] = above if begun else line.lstrip("#%/ \t"), ""
        elif line.strip():
            begun = True
    rows = [row for row in _records(source, lines, delimiter) if row.cells]
    width = usual_width(rows)
    marked = {row.line: len(row.cells) == width for row in rows if _COMMENT.match(lines[row.line - 1])}
    kept = [line for line, fits in marked.items() if fits]
    if kept:
        source.note(f"line {kept[0]} begins like a comment but was read as data. A comment has a space after its mark.")
    return [row for row in rows if marked.get(row.line, True)], delimiter, split_line(above, delimiter)


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)
