"""Writing a report: one HTML file that needs no network, and on request its figures and a table for a paper."""

import os
import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template, TemplateError

from netsim.errors import InputError
from netsim.limits import PAPER_WIDTHS
from netsim.presentation.advice import option
from netsim.report.comparison_page import comparison_page
from netsim.report.latex import latex_table
from netsim.report.parts import Page
from netsim.report.run_page import run_page
from netsim.report.stress_page import stress_page
from netsim.report.study_page import study_page
from netsim.report.style import encode, styled
from netsim.report.sweep_page import sweep_page
from netsim.results import Result, StressResult, StudyResult, SweepResult, load
from netsim.results.reading import reporting_damaged_files, scenario_text
from netsim.results.safe_files import inside, write_atomically
from netsim.version import __version__

FIGURE_KINDS = ("svg", "pdf", "png")
TABLE_FILE = "table.tex"


def write_report(
    folders: Sequence[Path],
    out: Path | None = None,
    figures: str | None = None,
    width: float | None = None,
    table: str | None = None,
) -> Path:
    """Write the report of one run or sweep, or of several runs side by side, and return the HTML file's path.

    `netsim.write_report` describes the parameters.
    """
    _check_options(figures, width, table)
    path = _report_path(folders, out)
    loaded = [load(folder) for folder in folders]
    if len(loaded) == 1:
        asked = tomllib.loads(scenario_text(folders[0])).get("report", {})
        figures, width = figures or asked.get("figures"), width or asked.get("width")
        table = table or (None if isinstance(loaded[0], StressResult) else asked.get("table"))
        _check_options(figures, width, table)
    figures = figures or ("pdf" if width else None)
    figures_folder = _figures_folder(path, folders) if figures or table else path.parent
    with styled(), np.errstate(all="ignore"), reporting_damaged_files(*folders):
        page = _page(loaded)
        for panel in page.panels:
            _ = panel.svg  # here, as the template would hide the cause of an error
        write_atomically(path, _html(page).encode("utf-8", "backslashreplace"))
        if table and not (page.rows or page.latex):
            raise InputError(f"{option('table')}: a search has no table for LaTeX. Its cases are in cases.csv.")
        if table:
            text = page.latex or latex_table(page.row_header, page.rows)
            write_atomically(figures_folder / TABLE_FILE, text.encode("utf-8", "replace"))
        if figures:
            with styled(width):
                if width:
                    page = _page(loaded)  # drawn again, at the paper's width
                for panel in page.panels:
                    if panel.figure:
                        write_atomically(figures_folder / f"{panel.name}.{figures}", encode(panel.figure, figures))
    return path


def _report_path(folders: Sequence[Path], out: Path | None) -> Path:
    if out is None:
        return folders[0] / "report.html" if len(folders) == 1 else Path("comparison.html")
    return out / "report.html" if out.is_dir() else out


def _check_options(figures: str | None, width: float | None, table: str | None) -> None:
    if figures not in (None, *FIGURE_KINDS):
        raise InputError(f"{option('figures')}: choose from {', '.join(FIGURE_KINDS)}, not {figures!r}.")
    if width is not None and not (isinstance(width, int | float) and PAPER_WIDTHS[0] <= width <= PAPER_WIDTHS[1]):
        raise InputError(
            f"{option('width')} is in inches, from {PAPER_WIDTHS[0]} to {PAPER_WIDTHS[1]}, such as 3.5 for one of two "
            f"columns; not {width!r}."
        )
    if table not in (None, "latex"):
        raise InputError(f"{option('table')}: the only kind is latex, not {table!r}.")


def _figures_folder(report: Path, folders: Sequence[Path]) -> Path:
    """Return the path of the folder `figures` beside the file `report`.

    If the report lies within one of the result `folders`, raise `InputError` if `figures` is a symbolic link that leads
    out of the report's folder.
    """
    parent = Path(os.path.realpath(report.parent))
    in_a_result = any(parent.is_relative_to(os.path.realpath(folder)) for folder in folders)
    return inside(report.parent, "figures") if in_a_result else report.parent / "figures"


def _page(loaded: Sequence[Result | SweepResult | StressResult | StudyResult]) -> Page:
    if len(loaded) == 1:
        if isinstance(loaded[0], StressResult):
            return stress_page(loaded[0])
        if isinstance(loaded[0], StudyResult):
            return study_page(loaded[0])
        return run_page(loaded[0]) if isinstance(loaded[0], Result) else sweep_page(loaded[0])
    runs = [each for each in loaded if isinstance(each, Result)]
    if len(runs) < len(loaded) or not runs:
        raise InputError("Only single runs can be laid side by side. A sweep's are in its points/ folder.")
    return comparison_page(runs)


@cache
def _template() -> Template:
    """Compile the template of every report, once."""
    templates = Environment(
        loader=PackageLoader("netsim.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return templates.get_template("report.html")


def _html(page: Page) -> str:
    try:
        return _template().render(page=page, version=__version__)
    except TemplateError as error:
        raise ValueError(error) from error
