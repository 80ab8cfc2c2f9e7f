"""Reading MATPOWER case files. They are MATLAB programs, but only their tables are read: nothing is executed."""

import ast
import contextlib
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import Labels
from netsim.graphs.ieee import susceptance
from netsim.readers.source import Source
from netsim.readers.tables.delimited import usual_width

_BUS_COLUMNS = {"demand": 2, "reactive_demand": 3, "voltage_magnitude": 7, "voltage_angle": 8}
_BUS_TYPE = 1  # a column of mpc.bus
_REACTANCE = 3  # a column of mpc.branch
_STATUS = 10  # a column of mpc.branch, which is 0 for a branch that is out of service
_USED_COLUMNS = {"bus": [0, _BUS_TYPE, *_BUS_COLUMNS.values()], "branch": [0, 1, _REACTANCE, _STATUS]}
_ISOLATED = 4  # a type of bus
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


def _replace_text_or_comment(match: re.Match[str]) -> str:
    """Return what replaces a match in MATLAB code: `_JOINED` for "...", nothing for a comment, and 0 for a string."""
    return {".": _JOINED, "%": "", "#": ""}.get(match[0][0], "0")


def _without_comments(text: str) -> str:
    """Return MATLAB code without its comments, with 0 for each string, and with lines that end in "..." joined."""
    lines = []
    depth = 0  # of block comments, which may nest
    for line in text.replace(_JOINED, " ").split("\n"):
        if line.strip() == "%{":
            depth += 1
        code = "" if depth else _TEXT_OR_COMMENT.sub(_replace_text_or_comment, line)
        if depth and line.strip() == "%}":
            depth -= 1
        lines.append(code if code.endswith(_JOINED) else code + "\n")
    return "".join(lines)


def _lines_in(code: str) -> int:
    return code.count("\n") + code.count(_JOINED)


def _statements(source: Source) -> Iterator[tuple[int, str]]:
    """Yield (line number, statement) for each MATLAB statement in the file, without its comments."""
    code = _without_comments(source.text) + "\n"
    depth = 0
    start = 0
    line = 1
    for mark in re.finditer(r"[\[\](){};,\n]", code):
        if mark[0] in "[({":
            depth += 1
        elif mark[0] in "])}":
            depth -= 1
        elif depth == 0:
            if statement := code[start : mark.start()].strip():
                yield line, statement
            line += _lines_in(code[start : mark.end()])
            start = mark.end()
    if depth:
        raise source.error("the brackets of this statement do not match; the file may be cut short.", line)


def _arithmetic(node: ast.expr) -> float:
    """Evaluate an expression of numbers, pi, sqrt and the operators in `_OPERATORS`."""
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


def _number(source: Source, line: int, cell: str) -> float:
    with contextlib.suppress(ValueError):
        return float(cell)
    try:
        return _arithmetic(ast.parse(cell.replace("^", "**") if len(cell) < 100 else "", mode="eval").body)
    except (ValueError, SyntaxError, KeyError, ArithmeticError):
        raise source.error(f"{cell[:60]!r} is not a number or plain arithmetic.", line) from None


def _table(source: Source, line: int, body: str, name: str) -> tuple[Array, list[int]]:
    """Parse `body`, the text in the brackets of mpc.bus or mpc.branch, which begins on `line` of the file.

    `name` is "bus" or "branch". Returns the matrix, with 0 in the columns that netsim does not use, and the line number
    of each row.
    """
    rows: list[list[str]] = []
    lines: list[int] = []
    for text in body.split("\n"):
        for part in text.split(";"):
            if cells := part.replace(",", " ").split():
                rows.append(cells)
                lines.append(line)
        line += 1 + _lines_in(text)
    width = max(max(_USED_COLUMNS[name]) + 1, usual_width(np.array([len(row) for row in rows], np.int64)))
    numbers = np.zeros((len(rows), width))
    for place, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if len(row) != width:
            raise source.error(f"this row has {len(row)} columns where {width} are expected.", line)
        numbers[place, _USED_COLUMNS[name]] = [_number(source, line, row[column]) for column in _USED_COLUMNS[name]]
    return numbers, lines


def read_matpower(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read the buses and branches of a MATPOWER case of version 2. `edge_weight` is not used."""
    tables = {}
    ignored = []
    dc_lines = False
    for line, statement in _statements(source):
        if table := _TABLE.fullmatch(statement):
            tables[table[1]] = _table(source, line, table[2], table[1])
        elif re.match(r"bus\s*=\s*\[", statement):
            raise source.error("this is a MATPOWER case of version 1. Save it again with savecase, as version 2.", line)
        elif not _HARMLESS.fullmatch(statement):
            ignored.append(f"line {line} ({' '.join(statement.split())[:50]})")
        dc_lines |= bool(re.match(r"\w+\.(dcline|branchdc)\s*=\s*\[\s*\d", statement))
    if "bus" not in tables or "branch" not in tables or not tables["bus"][1]:
        raise source.error("a MATPOWER case needs the tables mpc.bus = [...] and mpc.branch = [...].")
    if ignored:
        source.note(f"the file is not executed, so these statements were ignored: {some_of(ignored, 3)}.")
    bus, bus_lines = tables["bus"]
    branch, branch_lines = tables["branch"]
    return case_edges(source, bus, branch, dc_lines, [*bus_lines, *branch_lines])


def case_edges(source: Source, bus: Array, branch: Array, dc_lines: bool, lines: Sequence[int] = ()) -> ListedEdges:
    """List the edges of a MATPOWER case. Like MATPOWER, leave out isolated buses and branches that are out of service.

    Parameters
    ----------
    bus, branch : ndarray
        The tables mpc.bus and mpc.branch, with a row for each bus or branch.
    dc_lines : bool
        Whether the case has DC lines, to warn that they are left out.
    lines : sequence of int
        The file's line for each bus and then for each branch, for errors. Empty for a binary file.

    Returns
    -------
    ListedEdges
        With each branch's susceptance, and each bus's demand and voltage as attributes.
    """
    numbers = bus[:, 0]
    isolated = bus[:, _BUS_TYPE] == _ISOLATED
    repeated = ~np.isin(np.arange(len(bus)), np.unique(numbers, return_index=True)[1])
    wrong = np.flatnonzero(repeated | ~np.isfinite(numbers) | (numbers != numbers.round()))
    if len(wrong):
        raise source.error(
            f"the bus number {numbers[wrong[0]]:g} is repeated or not whole.", lines[wrong[0]] if lines else None
        )
    in_service = branch[:, _STATUS] != 0
    unknown_ends = np.argwhere(~np.isin(branch[:, :2], numbers) & in_service[:, None])
    if len(unknown_ends):
        cause = f"a branch ends at bus {branch[tuple(unknown_ends[0])]:g}, which mpc.bus does not list."
        raise source.error(cause, lines[len(bus) + unknown_ends[0, 0]] if lines else None)
    if not in_service.all():
        source.note(f"left out the branches that are not in service: {(~in_service).sum()}.")
    if isolated.any():
        named = some_of(numbers[isolated].astype(int).tolist())
        source.note(f"left out the isolated buses (type 4) with their branches: {named}.")
    if dc_lines:
        source.note("left out the DC lines, which are no branches.")
    bus = bus[~isolated]
    branch = branch[in_service & ~np.isin(branch[:, :2], numbers[isolated]).any(axis=1)]
    order = np.argsort(bus[:, 0])
    return ListedEdges(
        labels=Labels(str(int(number)) for number in bus[:, 0]),
        pairs=order[np.searchsorted(bus[order, 0], branch[:, :2])],
        columns={"susceptance": susceptance(branch[:, _REACTANCE])},
        kind="undirected",
        attributes={name: bus[:, column] for name, column in _BUS_COLUMNS.items()},
    )
