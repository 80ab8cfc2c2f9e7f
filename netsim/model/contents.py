"""What a model holds. `storage.py` writes these classes field by field, so a change here needs a new format there."""

from dataclasses import dataclass
from typing import Any

from netsim.arrays import Array
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.priors.left_out import Monitor, Verdict
from netsim.priors.spatial.field import Field
from netsim.priors.spatial.kernels import Frame


@dataclass(frozen=True)
class PlaceTerms:
    """The prior at some places: x = `mean` + `rows` s + e. Each array has a row for each place.

    Attributes
    ----------
    mean, rows : ndarray
    residual : ndarray
        The variance of e.
    bands : BandCalibration
    """

    mean: Array
    rows: Array
    residual: Array
    bands: BandCalibration


@dataclass(frozen=True)
class Reach:
    """What a model needs to estimate at any coordinates.

    Attributes
    ----------
    field : Field
    frame : Frame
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
    sensors : ndarray of int
    nodes : PlaceTerms
        With a `reach`, its `rows` are empty, as they follow from the field, which is much smaller.
    variance, memory : ndarray of shape (bandwidth,)
        Of the coefficients.
    noise : ndarray of shape (sensors,)
        The variance of each sensor's sample about its row times the coefficients.
    monitor : Monitor
    reach : Reach or None
        None unless the prior has kernels over distance alone.
    coordinates : ndarray of shape (nodes, 2 or 3), or None
    geographic : bool
    bounds : pair of float, or None
    time_name : str
        What the training readings' file called the time.
    period : float or None
        The usual seconds from one training reading to the next.
    reading_keys : dict
        The keys of `[signal]` that say what stands for a gap, and how the times are written and gathered.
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
    reach: Reach | None
    coordinates: Array | None
    geographic: bool
    bounds: tuple[float, float] | None
    time_name: str
    period: float | None
    reading_keys: dict[str, Any]
    summary: dict[str, Any]
    junctions: list[str] | None = None
    edge_ends: Array | None = None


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
    verdict : Verdict
        Which sensors were suspect, and how large their latest errors were.
    """

    model: str
    estimate: Array
    covariance: Array
    seconds: float | None
    verdict: Verdict
