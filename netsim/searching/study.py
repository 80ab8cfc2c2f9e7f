"""A study: tune each of a scenario's `variants` on some seeds, and then run and compare them on others."""

import math
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netsim.diffusion.clocks import ROUNDING
from netsim.errors import InputError, RunError, counted, some_of
from netsim.planning.implementation import worth_compiling
from netsim.planning.requirements import has_curve
from netsim.planning.summarising import finite
from netsim.presentation.figures import HIGHER_IS_BETTER
from netsim.presentation.study import level_text, row_name, time_text
from netsim.presentation.sweeps import swept
from netsim.results import Result, StudyResult
from netsim.running.engine import Watcher
from netsim.running.point_checkpoints import point_folder
from netsim.running.points import FailedPoint
from netsim.running.sweep import outcomes_of, sweep_summary
from netsim.scenario import Scenario
from netsim.scenario.saving import plain_settings
from netsim.scenario.study_sections import MOST_SEEDS, StudySection
from netsim.scenario.sweeps import Point
from netsim.searching.comparing import SeedRun, figures_of, mean_curves, over_seeds, paired_difference, seed_run
from netsim.searching.evaluation import Candidate, Evaluator, Placement, Question, Score, metric_warnings
from netsim.searching.tuning import Cost, Position
from netsim.searching.variants import VariantAtPoint, checked_variants, evaluations_for, shared_scenario

# The first entry of a setting's `Cost`. Then come the time that it takes if that is too long, and its error.
_FIT, _TOO_SLOW, _DIVERGED, _UNSCORED = range(4)


class Study:
    """Checks a scenario with variants, and can then run it.

    Attributes
    ----------
    entries : list of VariantAtPoint
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._section = scenario, scenario.study or StudySection()
        self.entries, setups = checked_variants(scenario)
        self._metric, self._most = scenario.report.metric, evaluations_for(scenario)
        self._sign = -1 if self._metric in HIGHER_IS_BETTER else 1
        self._curve = self._metric if has_curve(scenario, self._metric) else "working_nmse"
        self._warnings = [text for setup in setups for text in metric_warnings(setup, self._metric)]
        has_clocks = any(setup.clocks for setup in setups) or any(key.startswith("clocks") for key in scenario.sweep)
        # The unit of the times until the level, as in the names of a row's entries
        self._unit = (
            "seconds" if self._section.within_seconds or (has_clocks and not self._section.within) else "rounds"
        )
        untimed = [
            each.label
            for each, setup in zip(scenario.variants, setups, strict=True)
            if not (setup.clocks or setup.radio)
        ]
        if self._unit == "seconds" and untimed and not any(key.startswith("clocks") for key in scenario.sweep):
            self._warnings.append(f"A round is taken to last 1 s for {some_of(untimed)}. Set clocks.resolution.")
        self._run_warnings: list[str] = []
        self._to_tune = [number for number, entry in enumerate(self.entries) if entry.tuner.axes and not entry.refusal]
        self._scores: list[dict[Position, list[Score]]] = [{} for _ in self.entries]
        runs = len(self._to_tune) * self._most * self._section.tuning_seeds + len(self.entries) * self._section.seeds
        is_long = any(worth_compiling(setup, len(setup.basis), runs) for setup in setups)
        self._speed = {"run.implementation": "compiled"} if is_long and scenario.run.implementation == "auto" else {}

    def run(self, placement: Placement, folder: Path | None, watcher: Watcher) -> StudyResult:
        """Tune and compare. The scores and the runs are kept in any `folder`, so that it can be resumed."""
        began = time.monotonic()
        seconds = self._tune(Evaluator(shared_scenario(self._scenario), placement, folder, watcher))
        tuned_at = time.monotonic()
        runs = self._run_on_seeds(placement, seconds, folder, watcher)
        rows = self._rows(runs)
        statuses = {row["status"] for row in rows}
        summary = {
            **sweep_summary(self._scenario),
            "status": "done" if statuses & {"done", "too slow"} else "diverged" if "diverged" in statuses else "failed",
            "metric": self._metric,
            "curve": self._curve,
            "study": dict(self._section) | {"baseline": self._baseline, "evaluations": self._most, "unit": self._unit},
            "variants": rows,
            "warnings": list(dict.fromkeys(self._warnings + self._run_warnings)),
            "seconds": {"tuning": round(tuned_at - began, 3), "rounds": round(time.monotonic() - tuned_at, 3)},
        }
        curves = {f"curves_{number}": mean_curves(each, self._unit == "seconds") for number, each in enumerate(runs)}
        return StudyResult(summary, {name: each for name, each in curves.items() if each is not None})

    @property
    def _baseline(self) -> str:
        return self._section.baseline or self._scenario.variants[0].label

    def _candidates(self, entry: VariantAtPoint, position: Position) -> list[Candidate]:
        """Give a setting on each tuning seed. Those lie beyond any that a study may report on."""
        tuned = self._speed | entry.tuner.settings(position)
        seeds = range(MOST_SEEDS, MOST_SEEDS + self._section.tuning_seeds)
        return [entry.settings(tuned, seed) | {"requirements": {}} for seed in seeds]

    def _question(self, may_use_theory: bool) -> Question:
        return Question(self._metric, False, may_use_theory, self._section.level if self._section.deadline else None)

    def _tune(self, evaluate: Evaluator) -> float:
        """Let all the tuners take their steps together, so that a cluster has work. Give the seconds of one score."""
        if not self._to_tune:
            return math.inf
        entries = {number: self.entries[number] for number in self._to_tune}
        evaluate.begin("Trying each variant", len(entries))
        middles = [self._candidates(entry, entry.tuner.position_at(0.5))[0] for entry in entries.values()]
        probes = dict(zip(entries, evaluate(middles, self._question(True)), strict=True))
        seconds = float(np.median([each.seconds for each in probes.values()]))
        evaluate.begin("Tuning", len(entries) * self._most * self._section.tuning_seeds, seconds)
        while batch := [(number, position) for number, entry in entries.items() for position in entry.tuner.propose()]:
            for by_trials in (False, True):
                part = [(number, position) for number, position in batch if probes[number].is_measured == by_trials]
                candidates = [each for number, position in part for each in self._candidates(entries[number], position)]
                scores = iter(evaluate(candidates, self._question(not by_trials)))
                for number, position in part:
                    own = self._scores[number][position] = [next(scores) for _ in range(self._section.tuning_seeds)]
                    entries[number].tuner.costs[position] = self._cost(own)
        return seconds

    def _cost(self, scores: Sequence[Score]) -> Cost:
        """Rank a setting by its scores on the tuning seeds. Rounding must not decide between two equal ones."""
        if diverged := sum(each.status == "diverged" for each in scores):
            return _DIVERGED, diverged, math.inf
        if any(each.value is None for each in scores):
            return _UNSCORED, 0, math.inf
        error = self._sign * float(f"{over_seeds(np.array([each.value for each in scores]))[0]:.10e}")
        times = [getattr(each, f"{self._unit}_to_reach") for each in scores]
        time_taken = float(np.mean([math.inf if each is None else each for each in times]))
        if self._is_late(time_taken):
            return _TOO_SLOW, time_taken, error
        return _FIT, 0, error

    def _is_late(self, time_taken: float) -> bool:
        return time_taken > (self._section.deadline or math.inf) * (1 + ROUNDING)

    def _tuned(self, entry: VariantAtPoint) -> dict[str, Any]:
        return entry.tuner.settings(entry.tuner.best) if entry.tuner.costs else {}

    def _run_on_seeds(
        self, placement: Placement, seconds_each: float, folder: Path | None, watcher: Watcher
    ) -> list[list[SeedRun]]:
        """Run each entry at its best setting on each seed, as the points of a sweep."""
        seeds, points = self._section.seeds, []
        for entry in self.entries:
            for seed in range(seeds):
                try:
                    scenario = None if entry.refusal else entry.scenario(self._speed | self._tuned(entry), seed)
                    points.append(Point({}, scenario, entry.refusal))
                except InputError as error:
                    points.append(Point({}, None, str(error)))
        runs, warnings = {}, {}
        runner = placement(seconds_each * len(points))
        for number, outcome in outcomes_of(points, runner, folder, watcher, "Running each variant on each seed"):
            if isinstance(outcome, FailedPoint) and outcome.status == "failed":
                raise RunError(f"The variant {self.entries[number // seeds].variant.label!r} failed. {outcome.reason}")
            runs[number] = seed_run(outcome, self._metric, self._curve, self._section.level)
            warnings[number] = outcome.summary["warnings"] if isinstance(outcome, Result) else []
        alike: dict[tuple[str, str], str] = {}
        for number, texts in sorted(warnings.items()):
            variant = self.entries[number // seeds].variant
            label, place = variant.label, number // seeds % len(self._scenario.variants)
            for text in texts:
                for key in variant.settings:  # advice to change the shared value would do nothing
                    text = text.replace(f" {key}=", f" variants.{place}.set.{key}=")
                alike.setdefault((label, re.sub(r"\d[\d,.]*", "", text)), f"{label}, in {point_folder(number)}: {text}")
        self._run_warnings = list(alike.values())
        return [[runs[first + seed] for seed in range(seeds)] for first in range(0, len(points), seeds)]

    def _tuning(self, number: int) -> dict[str, Any]:
        """Give the entries of a row that say what was tuned, how, and with what effort."""
        tuner, scores = self.entries[number].tuner, self._scores[number]
        sources = sorted({each.by for own in scores.values() for each in own if each.by})
        settings = plain_settings([tuner.settings(position) for position in tuner.costs])
        tried = [
            {"settings": each, "value": finite(self._sign * cost[2]), "in_time": cost[0] == _FIT}
            | {"reason": next((score.reason for score in own if score.reason), "")}
            for each, cost, own in zip(settings, tuner.costs.values(), scores.values(), strict=True)
        ]
        best = zip(tuner.axes.items(), tuner.best, strict=True) if scores else ()
        return {
            "tuned": settings[list(tuner.costs).index(tuner.best)] if scores else {},
            "evaluations": len(scores),
            "tuned_by": " and ".join(sources) or None,
            "exact": tuner.is_exact or not tuner.axes,
            "at_edge": {key: edge for (key, axis), place in best if (edge := axis.edge(place))},
            "tried": tried,
        }

    def _rows(self, runs: Sequence[Sequence[SeedRun]]) -> list[dict[str, Any]]:
        seeds, rows = self._section.seeds, []
        baselines = {
            entry.point: each
            for entry, each in zip(self.entries, runs, strict=True)
            if entry.variant.label == self._baseline
        }
        settings = plain_settings([entry.swept for entry in self.entries])
        for number, entry in enumerate(self.entries):
            row = {"label": entry.variant.label, "point": entry.point, "settings": settings[number]}
            row |= self._tuning(number) | figures_of(runs[number])
            row |= paired_difference(runs[number], baselines[entry.point], self._metric)
            if entry.variant.label == self._baseline:
                row["comparison"] = "baseline"
            row["folders"] = [point_folder(number * seeds + seed) for seed in range(seeds)]
            self._note_shortfalls(entry, row)
            rows.append(row)
        return rows

    def _note_shortfalls(self, entry: VariantAtPoint, row: dict[str, Any]) -> None:
        """Warn of what makes a `row` less than a fair result, and mark it "too slow" if it misses the deadline."""
        section, name, found = self._section, row_name(row), []
        kind, least_time, _ = entry.tuner.costs[entry.tuner.best] if entry.tuner.costs else (_FIT, 0, 0)
        level, unit = level_text(dict(section)), self._unit
        time_taken, margin = (row[f"{unit}_to_reach{each}"] or 0 for each in ("", "_ci95"))
        if row["status"] == "refused":
            found.append(f"{name} was refused: {row['reason']}")
        elif kind == _DIVERGED:
            found.append(f"{name} diverged in tuning at every setting that was tried.")
        elif kind == _TOO_SLOW:
            nearest = f"takes {time_text(least_time, unit)} {unit}" if least_time < math.inf else "has the least error"
            found.append(f"{name}: no setting that was tried reaches {level}. It is shown at the one that {nearest}.")
        elif section.reach and row["status"] == "done" and row["rounds_to_reach"] is None:
            level = level_text(dict(section), with_deadline=False)
            found.append(f"{name} reaches {level} on {row['reached']} of {counted(section.seeds, 'seed')}.")
        elif self._is_late(time_taken - margin):
            advice = " Raise study.tuning_seeds." if entry.tuner.axes else ""
            found.append(f"{name} does not reach {level}, but takes {time_text(time_taken, unit)} {unit}.{advice}")
        is_late = found and section.deadline and (kind == _TOO_SLOW or not entry.tuner.axes)
        row["status"] = "too slow" if is_late and row["status"] == "done" else row["status"]
        unscored = [
            each for each, cost in zip(row["tried"], entry.tuner.costs.values(), strict=True) if cost[0] == _UNSCORED
        ]
        if unscored:
            count, first = counted(len(unscored), "setting"), unscored[0]
            found.append(f"{name}: {count} had no value, such as {swept(first['settings'])}. {first['reason']}".strip())
        if row["diverged"]:
            found.append(
                f"{name} diverged on {row['diverged']} of {counted(section.seeds, 'seed')}, so it has no mean."
            )
        for key, edge in row["at_edge"].items() if kind < _DIVERGED else ():
            best = swept({key: row["tuned"][key]})
            found.append(f"{name}: the best {best} is at the {edge} edge of its range. A better one may lie beyond.")
        self._warnings += found
