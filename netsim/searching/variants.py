"""A study's variants at each point of its sweep: their settings and what they tune, checked before anything runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from netsim import limits
from netsim.compatibility import unused_warnings
from netsim.diffusion.clocks import ROUNDING
from netsim.errors import InputError, some_of
from netsim.planning import design_problem
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import set_up
from netsim.planning.requirements import ERRORS, has_curve, require_figure
from netsim.scenario import Scenario
from netsim.scenario.features import features_of
from netsim.scenario.loading import check
from netsim.scenario.messages import UnknownKeyError
from netsim.scenario.overrides import with_settings
from netsim.scenario.study_sections import StudySection, TunedRange, Variant
from netsim.scenario.sweeps import Point, sweep_settings
from netsim.searching.margins import range_for
from netsim.searching.tuning import Axis, Tuner

_EVALUATIONS_A_KEY = 24


def shared_scenario(scenario: Scenario) -> Scenario:
    """Give the scenario that every variant and every point of the sweep starts from."""
    document = scenario.as_given()
    kept = {key: value for key, value in document.items() if key not in ("variants", "study", "sweep")}
    return check(kept, scenario.name).named(scenario.name)


def evaluations_for(scenario: Scenario) -> int:
    """Give the most settings that each variant may try."""
    lists = [len(each) for variant in scenario.variants for each in variant.tune.values() if isinstance(each, list)]
    usual = max(1, *lists, *(_EVALUATIONS_A_KEY * len(variant.tune) for variant in scenario.variants))
    return (scenario.study and scenario.study.evaluations) or usual


@dataclass
class VariantAtPoint:
    """One variant at one point of the sweep: a row of `variants.csv`.

    Attributes
    ----------
    point : int
        The number of the sweep's point, or 0.
    swept : dict
        That point's settings.
    refusal : str
        Why the variant cannot run there, if so.
    """

    variant: Variant
    point: int
    swept: dict[str, Any]
    shared: Scenario
    tuner: Tuner = field(default_factory=lambda: Tuner({}, 1))
    refusal: str = ""

    def settings(self, tuned: Mapping[str, Any], seed_offset: int = 0) -> dict[str, Any]:
        """Give all its settings with the `tuned` values, on a later seed. A table comes before the keys inside it."""
        settings = {**self.swept, **self.variant.settings, **tuned}
        if type(seed := settings.get("seed", self.shared.seed)) is int:
            settings["seed"] = seed + seed_offset
        return dict(sorted(settings.items(), key=lambda item: item[0].count(".")))

    def document(self, tuned: Mapping[str, Any], seed_offset: int = 0) -> dict[str, Any]:
        """Give its scenario as nested dicts."""
        return with_settings(self.shared.as_given(), self.settings(tuned, seed_offset))

    def scenario(self, tuned: Mapping[str, Any], seed_offset: int = 0) -> Scenario:
        """Give its scenario, or raise an `InputError` that names the variant."""
        origin = f"{self.shared.name}: variant {self.variant.label!r}"
        try:
            document = self.document(tuned, seed_offset)
        except UnknownKeyError as error:
            raise UnknownKeyError(f"{origin}: {error}") from None
        return check(document, origin).named(self.shared.name)

    @property
    def middle(self) -> dict[str, Any]:
        """The tuned keys' values in the middle of their ranges and lists."""
        return self.tuner.settings(self.tuner.position_at(0.5))


def _axes(entry: VariantAtPoint) -> dict[str, Axis]:
    """Make the axes of a variant's tuned keys, and check that it has each key and takes each end and choice."""
    tune = entry.variant.tune
    ends = {key: each.between if isinstance(each, TunedRange) else each for key, each in tune.items()}
    ends = {
        key: [int(end) if float(end).is_integer() else end for end in each] if isinstance(each, tuple) else each
        for key, each in ends.items()
    }
    first = {key: values[0] for key, values in ends.items()}
    entry.scenario(first)
    tried = [entry.scenario(first | {key: value}) for key, values in ends.items() for value in values]
    unused = [unused_warnings(features_of(each)) for each in tried]
    axes = {}
    for key, each in tune.items():
        # A key at its default gets no warning, so one setting may lack it.
        reasons = [text for texts in unused for text in texts if f"{key}.".startswith(f"{text.split()[0]}.")]
        if reasons and len(reasons) >= len(tried) - len(tune):
            raise UnknownKeyError(
                f"{entry.shared.name}: variant {entry.variant.label!r} cannot tune {key}: {reasons[0]}"
            )
        is_range = isinstance(each, TunedRange)
        axes[key] = Axis((), range_for(entry.document(first), key, *each.between), each.log) if is_range else Axis(each)
    return axes


def _setup_of(entry: VariantAtPoint) -> Setup:
    """Read the inputs of a variant in the middle of its ranges, or if that fails at one of their ends."""
    errors = []
    for position in dict.fromkeys(map(entry.tuner.position_at, (0.5, 0.0, 1.0))):
        try:
            design_problem(setup := set_up(entry.scenario(entry.tuner.settings(position))))
        except InputError as error:
            errors.append(error)
        else:
            return setup
    raise errors[0]


def _checked_setup(entry: VariantAtPoint, study: StudySection) -> Setup:
    """Read the inputs of a variant, and check that it has the study's figures."""
    scenario = entry.scenario(entry.middle)
    try:
        setup = _setup_of(entry)
        require_figure(setup, scenario.report.metric, "report.metric")
        for name in study.reach or ():
            if not has_curve(scenario, name):
                choices = [each for each in (*ERRORS, *scenario.run.measures) if has_curve(scenario, each)]
                raise InputError(f"study.reach: there is no curve {name!r}. Choose from {some_of(choices, 20)}.")
            require_figure(setup, name, "study.reach")
        if (study.within or 0) > setup.rounds:
            raise InputError(f"study.within: the run has only {setup.rounds:,} rounds, not {study.within:,}.")
        if (study.within_seconds or 0) > setup.time.seconds[-1] * (1 + ROUNDING):
            lasts = f"{setup.time.seconds[-1]:g} s, not {study.within_seconds:g}"
            raise InputError(f"study.within_seconds: the run's {setup.rounds:,} rounds last only {lasts}.")
    except InputError as error:
        raise InputError(f"{entry.shared.name}: variant {entry.variant.label!r}: {error}") from None
    return setup


def checked_variants(scenario: Scenario) -> tuple[list[VariantAtPoint], list[Setup]]:
    """List each variant at each point, with the variants varying fastest, and give the inputs of each at one point.

    Raises
    ------
    InputError
        If a variant names a key that it does not have or that is swept, or can run at no point.
    """
    study, shared, points = scenario.study or StudySection(), shared_scenario(scenario), sweep_settings(scenario)
    runs = len(points) * len(scenario.variants) * study.seeds
    limits.require_within(runs, limits.SWEEP_POINTS, "runs in the study: its points times its variants and seeds")
    entries, setups = [], []
    for variant in scenario.variants:
        if both := [key for key in (*variant.settings, *variant.tune) if key in scenario.sweep]:
            raise InputError(f"{scenario.name}: variant {variant.label!r} has its own {both[0]}, which is also swept.")
        own, setup = [VariantAtPoint(variant, *each, shared) for each in enumerate(points)], None
        for entry in own:
            try:
                entry.tuner = Tuner(_axes(entry), evaluations_for(scenario))
                setup = setup or _checked_setup(entry, study)
            except UnknownKeyError:
                raise
            except InputError as error:
                entry.refusal = str(error)
        if setup is None:
            raise InputError(own[0].refusal)
        entries += own
        setups.append(setup)
    return sorted(entries, key=lambda entry: entry.point), setups


def planned_points(scenario: Scenario) -> list[Point]:
    """Check a study, and give each variant at each point of its sweep, in the middle of its ranges."""
    points = []
    for entry in checked_variants(scenario)[0]:
        settings = {"variant": entry.variant.label, **entry.swept, **entry.middle}
        points.append(Point(settings, None if entry.refusal else entry.scenario(entry.middle), entry.refusal))
    return points
