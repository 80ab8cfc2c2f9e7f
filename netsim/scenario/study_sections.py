"""The schemas of a scenario's tables `variants` and `study`."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from netsim.diffusion.faults.base import require
from netsim.diffusion.rules.base import Algorithm
from netsim.diffusion.sensing.process import Process
from netsim.scenario.fields import Count, Number, Positive, Section
from netsim.scenario.own_objects import without_instances

MOST_SEEDS = 1000
_NOT_FOR_A_VARIANT = ("seed", "format", "sweep", "variants", "study", "stress", "report")


def _dotted(table: Mapping[str, Any], is_value: Callable[[str, Any], bool], prefix: str = "") -> dict[str, Any]:
    """Flatten the nested tables that TOML makes of a dotted key without quotation marks."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_nested = isinstance(value, Mapping) and value and not is_value(key, value)
        flat |= _dotted(value, is_value, f"{prefix}{key}.") if is_nested else {f"{prefix}{key}": value}
    return flat


class TunedRange(Section):
    """The range within which a key is tuned.

    Parameters
    ----------
    between : list of two numbers
        The lowest and the highest value. If the key takes only whole numbers, only those are tried.
    log : true or false
        Space the values by their ratios, as suits a step.
    """

    between: tuple[Number, Number]
    log: bool = False

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        low, high = self.between
        require(low < high, f"between = [{low:g}, {high:g}] is empty. Give a lower value, and then a higher one")
        require(low > 0 or not self.log, "with log = true, the values must be above 0")
        return self


def _range_or_list(value: Any) -> Any:
    if isinstance(value, Mapping | TunedRange):
        require(not {*dict(value)} - {"between", "log"}, "a range has only the keys between and log")
        return TunedRange.model_validate(value)
    require(
        hasattr(value, "__len__") and not isinstance(value, str) and len(value) > 0,
        "give a list of values, or a range such as { between = [0.1, 8], log = true }",
    )
    return value.tolist() if hasattr(value, "tolist") else list(value)


class Variant(Section):
    """One of the things that a study compares.

    Parameters
    ----------
    label : text
        Its name in the tables and figures.
    set : table
        Its own values, by dotted keys.
    tune : table
        The dotted keys to tune, each with a list of values or a range.
    """

    label: Annotated[str, Field(min_length=1)]
    settings: dict[str, Any] = Field({}, alias="set")
    tune: dict[str, Annotated[Any, AfterValidator(_range_or_list)]] = {}

    @field_validator("settings", mode="before")
    @classmethod
    def _settings_by_dotted_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        dotted = _dotted(table, lambda key, _: "." in key)
        # As a table does, an instance of a rule or a signal leaves the scenario's other keys as they are.
        return without_instances(
            {
                f"{key}.kind" if isinstance(each, Algorithm | Process) and "." not in key else key: each
                for key, each in dotted.items()
            }
        )

    @field_validator("tune", mode="before")
    @classmethod
    def _tuned_by_dotted_keys(cls, table: Any) -> Any:
        return (
            _dotted(table, lambda _, value: bool({"between", "log"} & {*value}))
            if isinstance(table, Mapping)
            else table
        )

    @model_validator(mode="after")
    def _keys_are_its_own(self) -> Self:
        for key in (*self.settings, *self.tune):
            is_shared = key.partition(".")[0] in _NOT_FOR_A_VARIANT
            require(not is_shared, f"{self.label!r} cannot have its own {key}, which all variants share")
            require(key not in self.settings or key not in self.tune, f"{self.label!r} both sets and tunes {key}")
        return self


def _have_own_labels(variants: list[Variant]) -> list[Variant]:
    labels = [each.label.strip() for each in variants]
    for place, label in enumerate(labels):
        require(labels.index(label) == place, f"two variants have the label {label!r}. Give each its own")
    return variants


Variants = Annotated[list[Variant], AfterValidator(_have_own_labels)]


class StudySection(Section):
    """How the `variants` are tuned and compared.

    Parameters
    ----------
    seeds : whole number
        The seeds to report on, from `seed` up. Each draws its own graph, signal and sensors for all variants.
    tuning_seeds : whole number
        The other seeds that each setting is scored on in tuning.
    evaluations : whole number
        The most settings that any variant may try. By default 24 for each key of the variant that tunes the most, or
        the length of the longest list.
    baseline : text
        The label of the variant that the others are compared with. By default the first.
    reach : table
        One error and a level, such as `{ nmse = 0.01 }`. The rounds until that level are reported.
    within : whole number
        Tune among the settings that reach the level by this round.
    within_seconds : number
        The same, by this simulated time.
    """

    seeds: Annotated[Count, Field(le=MOST_SEEDS)] = 8
    tuning_seeds: Annotated[Count, Field(le=MOST_SEEDS)] = 4
    evaluations: Annotated[Count, Field(le=10_000)] | None = None
    baseline: str | None = None
    reach: dict[str, Positive] | None = None
    within: Count | None = None
    within_seconds: Positive | None = None

    @property
    def level(self) -> tuple[str, float] | None:
        """The name of the error in `reach`, and its level."""
        return next(iter((self.reach or {}).items()), None)

    @property
    def deadline(self) -> float | None:
        """`within` or `within_seconds`, whichever is given."""
        return self.within or self.within_seconds

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        require(self.reach is None or len(self.reach) == 1, "reach takes one level, such as { nmse = 0.01 }")
        self.require_one_of("within", "within_seconds", optional=True)
        for key in self.given("within", "within_seconds"):
            require(bool(self.reach), f"{key} needs a level to reach, such as reach = {{ nmse = 0.01 }}")
        return self
