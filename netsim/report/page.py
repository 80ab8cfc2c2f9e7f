"""Writing a page: one HTML file that needs no network."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from netsim.advice import option
from netsim.errors import InputError
from netsim.report.comparison_page import comparison_page
from netsim.report.run_page import run_page
from netsim.report.style import Page, encode, styled
from netsim.report.sweep_page import sweep_page
from netsim.results import Result, load
from netsim.results.atomic import write_atomically
from netsim.version import __version__

FIGURE_KINDS = ("svg", "pdf", "png")


def _page(folders: Sequence[Path]) -> Page:
    loaded = [load(folder) for folder in folders]
    if len(loaded) == 1:
        return run_page(loaded[0]) if isinstance(loaded[0], Result) else sweep_page(loaded[0])
    runs = [each for each in loaded if isinstance(each, Result)]
    if len(runs) < len(loaded) or not runs:
        raise InputError("Only single runs can be laid side by side. A sweep's are in its points/ folder.")
    return comparison_page(runs)


def write_report(folders: Sequence[Path], out: Path | None = None, figures: str | None = None) -> Path:
    if figures not in (None, *FIGURE_KINDS):
        raise InputError(f"{option('figures')}: choose from {', '.join(FIGURE_KINDS)}, not {figures!r}.")
    path = out or (folders[0] / "report.html" if len(folders) == 1 else Path("comparison.html"))
    path = path / "report.html" if path.is_dir() else path
    templates = Environment(
        loader=PackageLoader("netsim.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    with styled(), np.errstate(all="ignore"):
        page = _page(folders)
        html = templates.get_template("report.html").render(page=page, version=__version__)
        write_atomically(path, html.encode("utf-8", "backslashreplace"))
        for panel in page.panels:
            if figures and panel.figure:
                write_atomically(path.parent / "figures" / f"{panel.name}.{figures}", encode(panel.figure, figures))
    return path
