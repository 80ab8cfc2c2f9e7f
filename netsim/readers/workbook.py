"""Rows of cells from an Excel workbook."""

import datetime
import io
import re
import warnings
import zipfile

from netsim import limits
from netsim.errors import some_of
from netsim.readers.delimited import Row, clean
from netsim.readers.source import Source

_UNCOMPUTED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f\b[^<]*(</f>)?(<v\s*/>|<v></v>)?</c>')


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ")
    return "" if value is None else clean(str(value))


def workbook_rows(source: Source) -> list[Row]:
    import openpyxl

    with source.parsing("xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not touch the values
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        sheets, cells = {}, 0
        for sheet in book.worksheets:
            if source.sheet in (None, sheet.title):
                sheet.reset_dimensions()  # some programs write wrong ones
                rows = []
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    cells += len(values)
                    limits.require_within(cells, limits.TABLE_CELLS, f"{source.file.name}: cells")
                    if any(value is not None for value in values):
                        rows.append(Row(number, [_text(value) for value in values]))
                if rows:
                    sheets[sheet.title] = rows
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            for part in archive.namelist():
                if part.startswith("xl/worksheets/") and (formula := _UNCOMPUTED.search(archive.read(part))):
                    cause = (
                        f"the formula in {formula[1].decode()} has no saved value. Save the file from a spreadsheet."
                    )
                    raise source.error(cause)
    if len(sheets) != 1:
        raise source.error(f"set sheet to one that holds data. The sheets are {some_of(book.sheetnames, 12)}.")
    (rows,) = sheets.values()
    width = max(len(row.cells) for row in rows)
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
