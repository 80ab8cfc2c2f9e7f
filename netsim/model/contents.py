"""What a model holds. `file_keys.py` says under which key of its file each attribute is stored."""

from dataclasses import dataclass, field
from typing import Any

from netsim.arrays import Array
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.model.layout import FittedLayout
from netsim.model.sensor_checks import SensorHistory, SensorLimits
from netsim.priors.left_out import Monitor, MonitorState
from netsim.priors.spatial.field import Field
from netsim.priors.spatial.kernels import Frame
from netsim.readers.recordings.recorded import TimeKind, TimeStyle


@dataclass(frozen=True)
class PlaceTerms:
    """The prior at some places: x = `mean` + `rows` s + e. Each array has a row for each place.

    Attributes
    ----------
    residual : ndarray
        The variance of e.
    """

    mean: Array
    rows: Array
    residual: Array
    bands: BandCalibration


@dataclass(frozen=True)
class SpatialTerms:
    """What a model needs to estimate at any coordinates.

    Attributes
    ----------
    attributes : dict of str to float
        The name of each attribute that may explain the mean, with the mean that is taken off it.
    band_scale : float
        The factor on the variance at a place without a history.
    landmarks : ndarray of int
        The nodes that are the field's landmarks.
    node_attributes : ndarray of shape (nodes, attributes)
    """

    field: Field
    frame: Frame
    attributes: dict[str, float]
    band_scale: float
    landmarks: Array
    node_attributes: Array


@dataclass(frozen=True)
class Contents:
    """All that a model holds.

    Attributes
    ----------
    labels : list of str
        The nodes.
    nodes : PlaceTerms
        With a `reach`, its `rows` are empty, as they follow from the field, which is much smaller.
    variance, memory : ndarray of shape (bandwidth,)
        Of the coefficients.
    noise : ndarray of shape (sensors,)
        The variance of each sensor's sample about its row times the coefficients.
    reach : SpatialTerms or None
        None unless the prior has kernels over distance alone.
    coordinates : ndarray of shape (nodes, 2 or 3), or None
    bounds : pair of float, or None
        In the recording's unit.
    transform : str or None
        `signal.transform`. The prior is on its scale.
    constant : ndarray of shape (nodes,), or None
        The value of each node in `signal.constant`, in the recording's unit, with NaN at the others.
    time_name : str
        What the training readings' file called the time.
    period : float or None
        The usual seconds from one training reading to the next.
    readings_layout, points_layout : FittedLayout
        How the recording was read, and the table of the nodes' coordinates.
    summary : dict
        The plan's.
    junctions : list of str, or None
        For a flow, whose nodes are edges: the nodes of the graph that they lie in.
    edge_ends : ndarray of int, of shape (nodes, 2), or None
        Which of those each joins.
    """

    labels: list[str]
    sensors: Array
    nodes: PlaceTerms
    variance: Array
    memory: Array
    noise: Array
    monitor: Monitor
    reach: SpatialTerms | None
    coordinates: Array | None
    geographic: bool
    bounds: tuple[float, float] | None
    transform: str | None
    constant: Array | None
    time_name: str
    period: float | None
    time_style: TimeStyle
    readings_layout: FittedLayout
    points_layout: FittedLayout
    sensor_limits: SensorLimits
    summary: dict[str, Any]
    junctions: list[str] | None = None
    edge_ends: Array | None = None


@dataclass(frozen=True)
class ReadingTime:
    """The time of one reading, with what is needed to read the next one's.

    Attributes
    ----------
    text : str or None
        As it was written.
    kind : str or None
        As in `TimeStyle`.
    recent : list of list of str
        In a stream, the cells of the time in this row and the few before it.
    """

    text: str | None = None
    kind: TimeKind | None = None
    recent: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True)
class ModelState:
    """Where a model's filter stands after some readings. Pass it to the next call of `Model.estimate` to go on.

    Attributes
    ----------
    model : str
        A digest of the model that it belongs to.
    estimate : ndarray of shape (bandwidth,)
    covariance : ndarray of shape (bandwidth, bandwidth)
    seconds : float or None
        The time of the last reading, if it had one.
    monitored : MonitorState
        Which sensors were suspect, and how large their latest errors were.
    time : ReadingTime or None
        Of the last reading. None before the first.
    values : ndarray of shape (sensors,), or None
        Of the last reading.
    before : ModelState or None
        The state before the last reading, if that had gaps. Values that come later may still fill them.
    """

    model: str
    estimate: Array
    covariance: Array
    seconds: float | None
    monitored: MonitorState
    history: SensorHistory
    time: ReadingTime | None = None
    values: Array | None = None
    before: "ModelState | None" = None
