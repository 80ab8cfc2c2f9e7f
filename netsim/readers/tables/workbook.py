"""Reading the cells of an Excel workbook. Cells that are stored as numbers stay numbers, so no locale applies."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from netsim import limits
from netsim.errors import some_of
from netsim.readers.source import Source
from netsim.readers.tables.cells import Grid, clean

_FORMULA = re.compile(rb'<c r="([A-Z]+\d+)"([^>]*)><f\b[^<]*(?:</f>)?(?:<v>([^<]*))?')


def _cell(value: object) -> str | float:
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if type(value) in (int, float):  # not isinstance, which would take a bool for a number
        return float(value)  # type: ignore[arg-type]
    return "" if value is None else clean(str(value))


def _require_calculated(source: Source, sheet: Any) -> None:
    """Refuse a sheet whose formulas have no saved values.

    A program that writes formulas leaves no value for them, or leaves 0 and asks for a calculation on loading.
    """
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        formulas = _FORMULA.findall(archive.read(sheet._worksheet_path))
        calculates_on_load = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    only_placeholders = calculates_on_load and all(value == b"0" for *_, value in formulas)
    for address, attributes, value in formulas:
        has_value = bool(value) or b't="str"' in attributes  # a formula may give empty text
        if only_placeholders or not has_value:
            cause = f"the formula in {address.decode()} has no saved value, as the workbook was never calculated."
            raise source.error(f"{cause} Open it in a spreadsheet, recalculate it and save it.")


def workbook_cells(source: Source) -> Grid:
    """Read the sheet that `source.sheet` names, or else the only sheet that holds data.

    Raises
    ------
    InputError
        If the workbook is damaged, the sheet is not clear, or its formulas were never calculated.
    """
    import openpyxl

    with source.parsing("xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not touch the values
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        sheets: dict[Any, dict[int, list[str | float]]] = {}
        cells = 0
        for sheet in (sheet for sheet in book.worksheets if source.sheet in (None, sheet.title)):
            sheet.reset_dimensions()  # some programs write wrong ones
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                cells += len(values)
                source.require_within(cells, limits.TABLE_CELLS, "cells")
                if any(value is not None for value in values):
                    sheets.setdefault(sheet, {})[number] = list(map(_cell, values))
        if len(sheets) != 1:
            raise source.error(f"set sheet to one that holds data. The sheets are {some_of(book.sheetnames, 12)}.")
        ((sheet, rows),) = sheets.items()
        _require_calculated(source, sheet)
    grid = Grid(source.file.shown_as, list(rows), list(rows.values()))
    grid.widths[:] = grid.cells.shape[1]  # a workbook leaves out the empty cells at the end of a row
    return grid
