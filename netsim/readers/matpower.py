"""MATPOWER case files. They are MATLAB programs, but only their tables are read: nothing is executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import Labels
from netsim.graphs.ieee import susceptance
from netsim.readers.delimited import Row, usual_width
from netsim.readers.source import Source

_BUS_COLUMNS = {"demand": 2, "reactive_demand": 3, "voltage_magnitude": 7, "voltage_angle": 8}
_REACTANCE, _STATUS = 3, 10
_TEXT_OR_COMMENT = re.compile(r"""(?<![\w\])}.'])'[^']*'|"[^"]*"|[%#].*|\.\.\..*""")
_TABLE = re.compile(r"\w+\.(bus|branch)\s*=\s*\[([^\[\]]*)\]")
_HARMLESS = re.compile(r"function\b.*|end|return|\w+\.(?!bus\b|branch\b)[\w.]+\s*=.*", re.DOTALL)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_JOINED = "\v"  # stands for the end of a continued line, so that lines can still be counted


def _without_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.replace(_JOINED, " ").split("\n"):
        depth += line.strip() == "%{"
        code = "" if depth else _TEXT_OR_COMMENT.sub(lambda m: {".": _JOINED, "%": "", "#": ""}.get(m[0][0], "0"), line)
        depth -= depth > 0 and line.strip() == "%}"
        lines.append(code if code.endswith(_JOINED) else code + "\n")
    return "".join(lines)


def _lines_in(code: str) -> int:
    return code.count("\n") + code.count(_JOINED)


def _statements(source: Source) -> Iterator[tuple[int, str]]:
    code = _without_comments(source.text) + "\n"
    depth, start, line = 0, 0, 1
    for mark in re.finditer(r"[\[\](){};\n]", code):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth == 0 and mark[0] in ";\n":
            if statement := code[start : mark.start()].strip():
                yield line, statement
            line, start = line + _lines_in(code[start : mark.end()]), mark.end()
    if depth:
        raise source.error("the brackets of this statement do not match; the file may be cut short.", line)


def _arithmetic(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id="pi"):
            return math.pi
        case ast.UnaryOp(op=sign, operand=operand):
            return float(_OPERATORS[type(sign)](_arithmetic(operand)))
        case ast.BinOp(left=left, op=sign, right=right):
            return float(_OPERATORS[type(sign)](_arithmetic(left), _arithmetic(right)))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return math.sqrt(_arithmetic(argument))
    raise ValueError


def _column(source: Source, rows: list[Row], column: int) -> Array:
    def number(row: Row) -> float:
        cell = row.cells[column]
        try:
            return float(cell)
        except ValueError:
            try:
                return _arithmetic(ast.parse(cell.replace("^", "**") if len(cell) < 100 else "", mode="eval").body)
            except (ValueError, SyntaxError, KeyError, ArithmeticError):
                raise source.error(f"{cell[:60]!r} is not a number or plain arithmetic.", row.line) from None

    return np.array([number(row) for row in rows])


def _rows(source: Source, line: int, body: str, least: int) -> list[Row]:
    rows = []
    for text in body.split("\n"):
        rows += [Row(line, cells) for part in text.split(";") if (cells := part.replace(",", " ").split())]
        line += 1 + _lines_in(text)
    width = max(least, usual_width(rows))
    for row in rows:
        if len(row.cells) != width:
            raise source.error(f"this row has {len(row.cells)} columns where {width} are expected.", row.line)
    return rows


def read_matpower(source: Source, edge_weight: str | None) -> ListedEdges:
    tables, ignored = {}, []
    for line, statement in _statements(source):
        if table := _TABLE.fullmatch(statement):
            tables[table[1]] = _rows(source, line, table[2], 9 if table[1] == "bus" else _STATUS + 1)
        elif not _HARMLESS.fullmatch(statement):
            ignored.append(f"line {line} ({' '.join(statement.split())[:50]})")
    if not tables.get("bus") or "branch" not in tables:
        raise source.error("a MATPOWER case needs the tables mpc.bus = [...] and mpc.branch = [...].")
    if ignored:
        source.note(f"the file is not executed, so these statements were ignored: {some_of(ignored, 3)}.")
    buses, place = tables["bus"], dict[float, int]()
    for row, number in zip(buses, _column(source, buses, 0).tolist(), strict=True):
        if number in place or not number.is_integer():
            raise source.error(f"the bus number {number:g} is repeated or not whole.", row.line)
        place[number] = len(place)
    in_service = _column(source, tables["branch"], _STATUS) != 0
    branches = [row for row, live in zip(tables["branch"], in_service, strict=True) if live]
    if not in_service.all():
        source.note(f"left out the branches that are not in service: {len(in_service) - len(branches)}.")
    ends = np.column_stack([_column(source, branches, 0), _column(source, branches, 1)]).tolist()
    for row, pair in zip(branches, ends, strict=True):
        if unknown := [number for number in pair if number not in place]:
            raise source.error(f"this branch ends at bus {unknown[0]:g}, which mpc.bus does not list.", row.line)
    return ListedEdges(
        labels=Labels(str(int(number)) for number in place),
        pairs=np.array([[place[number] for number in pair] for pair in ends], np.int64).reshape(-1, 2),
        columns={"susceptance": susceptance(_column(source, branches, _REACTANCE))},
        kind="undirected",
        attributes={name: _column(source, buses, column) for name, column in _BUS_COLUMNS.items()},
    )
