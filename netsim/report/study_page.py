"""The report of a study."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from netsim.arrays import Array
from netsim.presentation import study as words
from netsim.presentation.metrics import axis_label, is_in_db, metric_name
from netsim.presentation.notebook import in_db
from netsim.presentation.study import Row
from netsim.presentation.sweeps import setting_text
from netsim.report.curves import finish_curves
from netsim.report.latex import UNSETTLED, escaped, in_math, tabular
from netsim.report.names import Names
from netsim.report.parts import Page, Panel
from netsim.report.style import INK, add_legend, canvas, series, short, theory_key, theory_of
from netsim.results import StudyResult
from netsim.results.reading import scenario_text

_MOST_POINTS_DRAWN = 4  # of a sweep, with learning curves of their own
_MOST_KEYS_DRAWN = 4
_MOST_WARNINGS = 12
_LOG_AXIS_RATIO = 20
_UNJOINED: dict[str, Any] = {"linestyle": "none"}
_TUNING_RANGE_DB = 25  # above the best setting of the worst variant, beyond which a setting leaves the axes


def _as_drawn(values: Any, metric: str) -> Array:
    values = np.array(values, float)
    return in_db(values) if is_in_db(metric) else values


def _numbered(summary: Mapping[str, Any]) -> dict[str, int]:
    """Number the labels, so that a variant looks the same in every figure."""
    return {label: number for number, label in enumerate(dict.fromkeys(row["label"] for row in summary["variants"]))}


def _scale_x(axes: Axes, values: Sequence[float]) -> None:
    if min(values) > 0 and max(values) / min(values) >= _LOG_AXIS_RATIO:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def _learning_curves(result: StudyResult, point: int) -> Figure:
    summary, (figure, (axes,)) = result.summary, canvas(height=4.4)
    name, entries, keys, shown = summary["curve"], [], {}, []
    for number, row in enumerate(summary["variants"]):
        if row["point"] != point:
            continue
        look = series(_numbered(summary)[row["label"]])
        if f"curves_{number}" not in result.drawing:
            entries.append((axes.plot([], [], linestyle="none")[0], f"{short(row['label'])}: {row['status']}"))
            continue
        rounds, *curves = result.drawing[f"curves_{number}"]
        middle, low, high, theory = _as_drawn(curves, name)
        (line,) = axes.plot(rounds, middle, **look)
        axes.fill_between(rounds, low, high, color=look["color"], alpha=0.12, linewidth=0)
        entries.append((line, short(row["label"])))
        shown.append(curves[0])
        if np.isfinite(theory).any():
            axes.plot(rounds, theory, gid="theory", **theory_of(line))
            keys["exact theory"] = theory_key()
        elif row["steady_state"] and name == summary["metric"]:
            steady = _as_drawn([row["steady_state"]] * 2, name)
            axes.plot(rounds[-1] * np.array([0.75, 1]), steady, marker="x", gid="steady-state", **theory_of(line))
            keys["exact steady state"] = theory_key(marker="x")
    if level := (summary["study"]["reach"] or {}).get(name):
        axes.axhline(_as_drawn(level, name).item(), color=INK, linewidth=0.5, gid="level")
        if deadline := words.deadline_of(summary["study"]):
            axes.axvline(deadline, color=INK, linewidth=0.5, gid="deadline")
    finish_curves(axes, shown, name, in_seconds=summary["study"]["unit"] == "seconds")
    add_legend(figure, 3, entries + [(key, label) for label, key in keys.items()])
    return figure


def _differences(summary: Mapping[str, Any]) -> Figure:
    rows = [row for row in summary["variants"] if row["comparison"] != "baseline"]
    figure, (axes,) = canvas(height=1.2 + 0.35 * len(rows))
    for place, row in enumerate(rows):
        if (difference := row["difference_db"]) is None:
            axes.annotate(f" {words.value_text(summary, row) if row['diverged'] else 'not compared'}", (0, place))
        else:
            half_width = 0 if row["difference_high"] is None else row["difference_high"] - difference
            look = series(_numbered(summary)[row["label"]], of_points=True) | _UNJOINED
            axes.errorbar(difference, place, xerr=half_width, capsize=3, **look)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_yticks(range(len(rows)), [short(row["label"], 24) for row in rows])
    label = f"{metric_name(summary['metric'])} less that of {short(summary['study']['baseline'], 16)} (dB)"
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return figure


def _against_sweep(summary: Mapping[str, Any], names: Names) -> Figure:
    """Plot each variant's figure over the sweep: against its one key if that is a number, and else point by point."""
    figure, (axes,) = canvas(height=4.2)
    metric, keys = summary["metric"], summary["sweep"]
    points = {row["point"]: row["settings"] for row in summary["variants"]}
    is_numeric = len(keys) == 1 and all(type(each[keys[0]]) in (int, float) for each in points.values())
    places = {point: each[keys[0]] if is_numeric else point for point, each in points.items()}
    entries = []
    for label, number in _numbered(summary).items():
        rows = sorted(
            (row for row in summary["variants"] if row["label"] == label), key=lambda row: places[row["point"]]
        )
        middle, low, high = _as_drawn([[row["value"], *(row["interval"] or [None] * 2)] for row in rows], metric).T
        look = series(number, of_points=True) | ({} if is_numeric else _UNJOINED)
        x = [places[row["point"]] for row in rows]
        entries.append((axes.errorbar(x, middle, [middle - low, high - middle], capsize=3, **look), short(label)))
    if is_numeric:
        _scale_x(axes, list(places.values()))
        axes.set_xlabel(short(names.of(keys[0])))
    else:
        labels = [", ".join(short(setting_text(value), 20) for value in each.values()) for each in points.values()]
        axes.set_xticks(list(points), labels, rotation=30, ha="right")
        axes.set_xlabel(short(", ".join(map(names.of, keys)), 56))
    axes.set_ylabel(short(axis_label(metric)))
    add_legend(figure, 3, entries)
    return figure


def _tuning(summary: Mapping[str, Any], rows: Sequence[Row], key: str, names: Names) -> Figure:
    """Plot the error of each setting that the `rows` tried against one `key`."""
    figure, (axes,) = canvas(5, 4)
    entries, least, everywhere = [], [], []
    for row in rows:
        tried = sorted(row["tried"], key=lambda each: each["settings"][key])
        x, in_time = np.array([each["settings"][key] for each in tried]), np.array([each["in_time"] for each in tried])
        y = _as_drawn([each["value"] for each in tried], summary["metric"])
        look = series(_numbered(summary)[row["label"]], of_points=True)
        (line,) = axes.plot(x, y, **look | ({} if len(row["tuned"]) == 1 else _UNJOINED))
        hollow: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "white"}
        axes.plot(x[~in_time], y[~in_time], **look | hollow)
        axes.axvline(row["tuned"][key], color=look["color"], linewidth=0.6)
        entries.append((line, short(row["label"])))
        least += [np.nanmin(y)] if np.isfinite(y).any() else []
        everywhere += x.tolist()
    if least and is_in_db(summary["metric"]) and axes.get_ylim()[1] > max(least) + _TUNING_RANGE_DB:
        axes.set_ylim(min(least) - 1, max(least) + _TUNING_RANGE_DB)
    _scale_x(axes, everywhere)
    axes.set(xlabel=short(names.of(key)), ylabel=short(axis_label(summary["metric"])))
    add_legend(figure, 2, entries)
    return figure


def _tuning_panels(summary: Mapping[str, Any], names: Names) -> list[Panel]:
    by_key: dict[str, list[Row]] = {}
    for row in summary["variants"]:
        for key in row["tuned"] if row["point"] == 0 else ():
            if all(type(each["settings"].get(key)) in (int, float) for each in row["tried"]):
                by_key.setdefault(key, []).append(row)
    caption = "On the tuning seeds" + ", at the sweep's first point" * bool(summary["sweep"])
    caption += ". An upright line marks the choice." + " A hollow setting is too slow." * bool(
        words.deadline_of(summary["study"])
    )
    return [
        Panel(
            f"tuning-{number}",
            f"Tuning the {names.of(key)}",
            caption,
            partial(_tuning, summary, rows, key, names),
            True,
        )
        for number, (key, rows) in enumerate(list(by_key.items())[:_MOST_KEYS_DRAWN], 1)
    ]


def _columns(summary: Mapping[str, Any], names: Names) -> dict[str, list[str]]:
    """Give the cells of the table that a paper needs, by their headings."""
    rows, study = summary["variants"], summary["study"]
    columns = {"variant": [row["label"] for row in rows]}
    for key in summary["sweep"]:
        columns[key if names.of(key) in columns else names.of(key)] = [
            setting_text(row["settings"][key]) for row in rows
        ]
    if any(row["tuned"] for row in rows):
        columns["tuned"] = [words.tuned_text(row) for row in rows]
    columns[axis_label(summary["metric"])] = [words.value_text(summary, row) for row in rows]
    if study["reach"]:
        columns[f"{study['unit']} to {words.level_text(study, with_deadline=False)}"] = [
            words.reach_text(summary, row) for row in rows
        ]
    columns["difference (dB)"] = [words.difference_text(row) for row in rows]
    return columns | {"comparison": [words.comparison_text(row) for row in rows]}


def _table(summary: Mapping[str, Any], columns: Mapping[str, list[str]]) -> Panel:
    rows = summary["variants"]
    more = {
        "settings tried": [f"{row['evaluations']}, by {row['tuned_by']}" if row["tuned"] else "–" for row in rows],
        "seeds not settled": [str(row["unsettled"]) for row in rows],
    }
    if any(row["requirements"] for row in rows):
        more["requirements"] = [words.verdicts_text(summary, row) for row in rows]
    cells = [list(each) for each in zip(*columns.values(), *more.values(), strict=True)]
    return Panel("variants", "Variants", "variants.csv has these too.", header=[*columns, *more], rows=cells)


def _latex(summary: Mapping[str, Any], columns: Mapping[str, list[str]]) -> str:
    figure = list(columns).index(axis_label(summary["metric"]))
    lines = [[escaped(heading) for heading in columns]]
    for row, label, *cells in zip(summary["variants"], *columns.values(), strict=True):
        lines.append([escaped(label), *map(in_math, cells)])
        lines[-1][figure] += f"${UNSETTLED}$" * bool(row["unsettled"])
    return tabular(lines, figure, words.method_text(summary))


def study_page(result: StudyResult) -> Page:
    """Build the page of a study."""
    summary, scenario = result.summary, scenario_text(result.folder)
    names = Names(scenario)
    columns = _columns(summary, names)
    panels = [_table(summary, columns)]
    points = {row["point"]: row["settings"] for row in summary["variants"]}
    if summary["sweep"]:
        caption = "Each variant is tuned anew at each point. One that diverged on any seed has no mark."
        panels.append(Panel("sweep", "Over the sweep", caption, partial(_against_sweep, summary, names)))
    caption = "Means over the seeds, with 95% bands. These hold the scatter between seeds, which pairing takes out."
    for point in list(points) if len(points) <= _MOST_POINTS_DRAWN else (0, len(points) - 1):
        name, at = (f"-{point}", f": {names.of_point(points[point])}") if summary["sweep"] else ("", "")
        draw = partial(_learning_curves, result, point)
        panels.append(Panel(f"learning-curves{name}", f"Learning curves{at}", caption, draw))
    if not summary["sweep"] and len(summary["variants"]) > 1:
        caption = "Paired by seed, with 95% intervals. One that holds 0 is not told apart from the baseline."
        panels.append(Panel("differences", "Differences from the baseline", caption, partial(_differences, summary)))
    return Page(
        summary["name"],
        f"{words.conclusion(summary)} {words.method_text(summary)}",
        panels + _tuning_panels(summary, names),
        warnings=summary["warnings"][:_MOST_WARNINGS],
        scenario=scenario,
        repeating="Running it repeats the tuning, the runs and the figures.",
        latex=_latex(summary, columns),
    )
