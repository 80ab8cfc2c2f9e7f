"""The keys of a model's file and of a state's, in format 2, and the migration from format 1.

Each table below gives a key of the file, and the attribute that is stored there. The keys are the format, and must stay
as they are. The classes and their attributes are netsim's own, and may be renamed.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from netsim.diffusion.metrics.bands import BandCalibration
from netsim.model.contents import Contents, ModelState, PlaceTerms, ReadingTime, SpatialTerms
from netsim.model.layout import FittedLayout
from netsim.model.sensor_checks import SensorHistory, SensorLimits
from netsim.priors.left_out import LeaveOneOut, Monitor, MonitorState
from netsim.priors.spatial.field import Field, MeanField
from netsim.priors.spatial.kernels import DistanceCorrelation, Frame, Kernel, Sites
from netsim.readers.recordings.recorded import ClockNumbering, TimeStyle


class Part:
    """A part of the file that holds one object of the class `cls`, or null.

    Each of `keys` is a key of the file. Its value is the attribute's name, or for a part within this one, a pair of
    that name and its `Part`. With the part in a list, the attribute is a tuple of such objects. A file may leave out
    the `optional` keys.
    """

    def __init__(
        self, cls: type, optional: tuple[str, ...] = (), /, **keys: "str | tuple[str, Part] | tuple[str, list[Part]]"
    ) -> None:
        self._cls = cls
        self._optional = optional
        self._keys = {key: (each, None) if isinstance(each, str) else each for key, each in keys.items()}

    def stored(self, value: Any) -> dict[str, Any] | None:
        """Give the object `value` by the keys of the file."""
        if value is None:
            return None
        document = {}
        for key, (attribute, part) in self._keys.items():
            inner = getattr(value, attribute)
            if isinstance(part, list):
                inner = [part[0].stored(part[0]._cls(*each)) for each in inner]
            document[key] = part.stored(inner) if isinstance(part, Part) else inner
        return document

    def restored(self, document: Mapping[str, Any] | None) -> Any:
        """Undo `stored`. A missing key raises `KeyError`."""
        if document is None:
            return None
        attributes = {}
        for key, (attribute, part) in self._keys.items():
            inner: Any = document.get(key) if key in self._optional else document[key]
            if isinstance(part, list):
                inner = tuple(map(part[0].restored, inner))
            attributes[attribute] = part.restored(inner) if isinstance(part, Part) else inner
        return self._cls(**attributes)


class _Term(NamedTuple):
    """One of `Kernel.terms`."""

    variance: float
    correlation: DistanceCorrelation


_CORRELATION = Part(
    DistanceCorrelation, shape="shape", length="length", exponent="exponent", stretch="stretch", shear="shear"
)
_KERNEL = Part(
    Kernel,
    terms=("terms", [Part(_Term, variance="variance", correlation=("correlation", _CORRELATION))]),
    nugget="nugget",
)
_SITES = Part(Sites, positions="positions", spectra="spectra", attributes="attributes")
_MEAN = Part(
    MeanField, trend="trend", kernel=("kernel", _KERNEL), known=("known", _SITES), values="values", level="level"
)
_FIELD = Part(
    Field,
    mean=("mean", _MEAN),
    kernel=("kernel", _KERNEL),
    landmarks=("landmarks", _SITES),
    rows="rows",
    dropped="dropped",
)
_KRIGING = Part(
    SpatialTerms,
    field=("field", _FIELD),
    frame=("frame", Part(Frame, geographic="geographic", origin="origin", axes="axes", unit="unit")),
    attributes="attributes",
    band_scale="band_scale",
    landmarks="landmarks",
    node_attributes="node_attributes",
)
_BANDS = Part(
    BandCalibration,
    outside_band="outside_band",
    unsampled="unsampled",
    sampled="sampled",
    is_new="is_new",
    unexplained="unexplained",
)
_LEAVE_ONE_OUT = Part(
    LeaveOneOut,
    precision="precision",
    centre="centre",
    offset="offset",
    offset_variance="offset_variance",
    scale="scale",
)
_LAYOUT = Part(
    FittedLayout,
    given="given",
    detected="detected",
    columns="columns",
    width="width",
    has_header="has_header",
    delimiter="delimiter",
    decimal="decimal",
)
_TIME_STYLE = Part(
    TimeStyle,
    kind="kind",
    day_first="day_first",
    clock=("clock", Part(ClockNumbering, first="first", per_day="per_day")),
)
_SENSOR_LIMITS = Part(SensorLimits, repeats="repeats", resting_values="resting_values", bias="bias")
_HISTORY = Part(SensorHistory, last_value="last_value", repeats="repeats", bias="bias")

MODEL = Part(
    Contents,
    labels="labels",
    sensors="sensors",
    nodes=("nodes", Part(PlaceTerms, mean="mean", rows="rows", residual="residual", bands=("bands", _BANDS))),
    variance="variance",
    memory="memory",
    noise="noise",
    leave_one_out=(
        "monitor",
        Part(Monitor, with_history=("with_history", _LEAVE_ONE_OUT), by_kernel=("by_kernel", _LEAVE_ONE_OUT)),
    ),
    sensor_limits=("sensor_limits", _SENSOR_LIMITS),
    kriging=("reach", _KRIGING),
    coordinates="coordinates",
    geographic="geographic",
    bounds="bounds",
    transform="transform",
    constant="constant",
    time_name="time_name",
    period="period",
    time_style=("time_style", _TIME_STYLE),
    readings_layout=("readings_layout", _LAYOUT),
    points_layout=("points_layout", _LAYOUT),
    summary="summary",
    junctions="junctions",
    edge_ends="edge_ends",
)
_ERRORS = Part(
    MonitorState,
    suspect="suspect",
    size_by_sensor="size_by_sensor",
    size_with_history="size_with_history",
    size_by_kernel="size_by_kernel",
    is_rough="is_rough",
)
_FILTER: dict[str, Any] = {
    "model": "model",
    "estimate": "estimate",
    "covariance": "covariance",
    "seconds": "seconds",
    "leave_one_out": ("monitored", _ERRORS),
    "history": ("history", _HISTORY),
    "time": ("time", Part(ReadingTime, text="text", kind="kind", recent="recent")),
}
STATE = Part(
    ModelState, ("values", "before"), **_FILTER, values="values", before=("before", Part(ModelState, **_FILTER))
)


def from_format_1(kind: str, contents: Any) -> dict[str, Any]:
    """Give the `contents` of a "model" or "state" of format 1 by the keys of format 2.

    Format 1 wrapped each object in the name of its class, and knew nothing of layouts, transforms or stuck sensors.
    """
    document: dict[str, Any] = _unwrapped(contents)
    if kind == "state":
        document["leave_one_out"] = document.pop("verdict") | {"is_rough": False}
        history = SensorHistory.at_start(len(document["leave_one_out"]["suspect"]))
        return document | {"history": _HISTORY.stored(history), "time": {"text": None, "kind": None, "recent": []}}
    document["nodes"]["bands"]["unexplained"] = 0.0
    return document | {
        "transform": None,
        "constant": None,
        "junctions": document.get("junctions"),
        "edge_ends": document.get("edge_ends"),
        "leave_one_out": document.pop("monitor"),
        "kriging": document.pop("reach"),
        "sensor_limits": _SENSOR_LIMITS.stored(SensorLimits.without_training(np.size(document["sensors"]))),
        "time_style": _TIME_STYLE.stored(TimeStyle()),
        "readings_layout": _LAYOUT.stored(FittedLayout(document.pop("reading_keys"))),
        "points_layout": _LAYOUT.stored(FittedLayout()),
    }


def _unwrapped(value: Any) -> Any:
    """Take the wrappers of format 1 off `value` and all that it holds."""
    if not isinstance(value, dict):
        return value
    if "fields" in value:
        fields = {name: _unwrapped(each) for name, each in value["fields"].items()}
        if value["class"] == "Kernel":
            fields["terms"] = [{"variance": variance, "correlation": each} for variance, each in fields["terms"]]
        return fields
    return [_unwrapped(each) for each in value["tuple"]] if "tuple" in value else dict(value["dict"])
