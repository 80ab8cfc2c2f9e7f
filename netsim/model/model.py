"""`Model`: a prior and its sensors, to use on new readings."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError
from netsim.graphs.points import unbroken_longitudes
from netsim.model import places, storage
from netsim.model.contents import Contents, ModelState, ReadingTime
from netsim.model.estimator import Estimator, SuspectTally
from netsim.model.places import Places
from netsim.model.readings import read_new
from netsim.model.sensor_checks import SensorHistory
from netsim.presentation.notebook import Shown, as_text, axes_or_new
from netsim.priors.left_out import MonitorState
from netsim.readers.recordings.recorded import Recording
from netsim.results.types import Estimates

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(repr=False, kw_only=True)
class ModelEstimates(Estimates):
    """What `Model.estimate` returns. It has `values`, `std`, `band` and `to_frame`, as a run's `Estimates` do.

    Attributes
    ----------
    sensors : list of str
        The labels of the model's sensors.
    flags : ndarray of bool, of shape (readings, sensors)
        Which values disagree with what the other sensors predict, or come from a sensor that is stuck or has drifted.
        `suspect` is the same as a frame.
    state : ModelState
        Where the filter stands after the last reading.
    warnings : list of str
    coordinates, sensor_coordinates : ndarray or None
        Of the places, and of the sensors.
    grid_shape : pair of int, or None
        For a grid: its rows and columns, to which a reading's `values` can be reshaped.
    geographic : bool
        Whether the coordinates are longitude and latitude.

    Examples
    --------
    >>> import netsim
    >>> rng = np.random.default_rng(0)
    >>> alike = rng.normal(size=(200, 1)) + 0.1 * rng.normal(size=(200, 4))
    >>> model = netsim.fit({"signal": {"file": alike, "nodes_in": "columns"}, "basis": {"learn": "all", "prior": True}})
    >>> model.estimate([[1.0, 1.0, 5.0, 1.0]]).flags.tolist()
    [[False, False, True, False]]
    """

    sensors: list[str]
    flags: Array
    state: ModelState
    warnings: list[str] = field(default_factory=list)
    coordinates: Array | None = None
    sensor_coordinates: Array | None = None
    grid_shape: tuple[int, int] | None = None
    geographic: bool = False

    @property
    def suspect(self) -> "pandas.DataFrame":
        """The flags as a pandas frame, with a row for each reading and a column for each sensor."""
        return Estimates(self.flags, self.times, self.time_name, labels=self.sensors).to_frame()

    def plot(self, ax: "Axes | None" = None, reading: int = -1, std: bool = False, **style: Any) -> "Axes":
        """Map one reading's estimates, with rings at the sensors and crosses at the suspect ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new figure.
        reading : int
            Its index. By default the last.
        std : bool
            Map the standard deviations in their place.
        **style
            For `Axes.pcolormesh` on a grid, and otherwise for `Axes.scatter`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if self.coordinates is None or self.sensor_coordinates is None or self.std is None:
            raise InputError("The model's nodes have no coordinates to draw a map with. Fit it with graph.points.")
        axes = axes_or_new(ax)
        x, y = self.coordinates.T[:2]
        sensors = self.sensor_coordinates[:, :2].copy()
        if self.geographic:
            if not self.grid_shape:  # a grid's are unbroken already
                x = unbroken_longitudes(np.append(x, sensors[:, 0]))[: len(x)]
            middle = (x.min() + x.max()) / 2
            sensors[:, 0] -= 360 * np.rint((sensors[:, 0] - middle) / 360)
        values = (self.std if std else self.values)[reading].real
        style.setdefault("cmap", "magma_r" if std else "viridis")
        if self.grid_shape and min(self.grid_shape) > 1:
            cells = (each.reshape(self.grid_shape) for each in (x, y, values))
            style = {"shading": "nearest", "rasterized": True, **style}
            drawn: Any = axes.pcolormesh(*cells, **style)
        else:
            drawn = axes.scatter(x, y, c=values, **style)
        suspects = sensors[self.flags[reading]]
        axes.scatter(sensors[:, 0], sensors[:, 1], s=90, facecolors="none", edgecolors="tab:red", linewidths=1.2)
        axes.scatter(suspects[:, 0], suspects[:, 1], s=90, marker="x", color="tab:red")
        axes.figure.colorbar(drawn, ax=axes, label="standard deviation" if std else "estimate")
        axes.set_aspect(1 / max(0.1, np.cos(np.radians(y.mean()))) if self.geographic else 1)
        axes.locator_params(axis="x", nbins=4)  # projected coordinates have long labels
        x_name, y_name = ("longitude", "latitude") if self.geographic else ("x", "y")
        axes.set(xlabel=x_name, ylabel=y_name, title=as_text(self.times[reading]) if self.times else "")
        return axes


class Model(Shown):
    """A prior and its sensors, which estimate the signal from new readings. `netsim.fit` and `load_model` return one.

    It runs the central Kalman filter, and so gives what a run of the rule "kalman" gives. It needs no Ray.

    Parameters
    ----------
    contents : Contents
        The prior and the sensors, as `netsim.fit` gathers them.

    Examples
    --------
    >>> import netsim
    >>> points = {"a": (0, 0), "b": (2, 0), "c": (0, 2), "d": (2, 2)}
    >>> model = netsim.fit({
    ...     "graph": {"points": points, "neighbours": 2},
    ...     "signal": {"file": {"a": [1.0], "b": [2.0], "c": [2.0], "d": [3.0]}},
    ...     "basis": {"learn": "all", "prior": True, "kernel": "auto"},
    ... })
    >>> model.estimate([[11.0, 12.0, 12.0, 13.0]], at=[[1, 1]]).values.round(2).tolist()
    [[12.0]]
    """

    def __init__(self, contents: Contents) -> None:
        self.contents = contents

    @property
    def labels(self) -> list[str]:
        """The nodes' names, in the order of the estimates' columns."""
        return self.contents.labels

    @property
    def sensors(self) -> list[str]:
        """The names of the nodes whose readings the model uses."""
        return [self.labels[node] for node in self.contents.sensors]

    @property
    def summary(self) -> dict[str, Any]:
        """The summary of the plan that the model was made from, with the error to expect."""
        return self.contents.summary

    @cached_property
    def _own_nodes(self) -> Places:
        return places.own_nodes(self.contents)

    @cached_property
    def _digest(self) -> str:
        contents = self.contents
        arrays = (contents.sensors, contents.nodes.mean, contents.variance, contents.memory, contents.noise)
        return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()[:16]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to one file, which `load_model` reads. An existing file is replaced.

        Parameters
        ----------
        path : path
            The model's file.
        """
        storage.write(Path(path), "model", self.contents)

    def estimator(
        self,
        at: Any = None,
        grid: int | None = None,
        state: ModelState | None = None,
        drop_suspects: bool = False,
        notes: list[str] | None = None,
    ) -> Estimator:
        """Make the filter that `estimate` runs, whose `step` takes one reading of the sensors at a time.

        Parameters
        ----------
        at, grid, state, drop_suspects
            As for `estimate`.
        notes : list of str, optional
            Receives the warnings about the places.
        """
        contents = self.contents
        notes = [] if notes is None else notes
        if at is not None and grid is not None:
            raise InputError("Give the points to estimate at, or a grid, and not both.")
        if at is not None:
            where = places.given_points(contents, at, notes)
        else:
            where = self._own_nodes if grid is None else places.grid(contents, grid, notes)
        rows = self._own_nodes.terms.rows[contents.sensors]
        if state is None:
            covariance = np.diag(contents.variance).astype(rows.dtype)
            estimate = np.zeros(len(covariance), rows.dtype)
            checks = MonitorState.at_start(len(rows)), SensorHistory.at_start(len(rows))
            state = ModelState(self._digest, estimate, covariance, None, *checks)
        elif not isinstance(state, ModelState):
            raise InputError(f"state must be the `state` of an earlier result, not {type(state).__name__}.")
        elif state.model != self._digest:
            raise InputError("This state is that of another model. Leave it out, to start from the prior.")
        return Estimator(contents, rows, where, state, drop_suspects)

    def estimate(
        self,
        readings: Any,
        at: Any = None,
        *,
        grid: int | None = None,
        state: ModelState | None = None,
        drop_suspects: bool = False,
        signal: Mapping[str, Any] | None = None,
    ) -> ModelEstimates:
        """Estimate the signal from new readings. Each call starts from the prior, unless it is given a `state`.

        Parameters
        ----------
        readings : path, frame, mapping or array
            A recording, as for `signal.file`, of any of the model's sensors, with gaps and at any times. Columns of its
            other nodes are not used. An array has a column for each sensor, or for each node. A series or a mapping
            from sensors to numbers is one reading.
        at : path, frame, mapping or array, optional
            Points to estimate at, in place of the model's nodes: as for `graph.points`, in the same coordinates. The
            model must have a kernel over distance.
        grid : int, optional
            Or estimate on a grid over the nodes, with so many points along its longer side.
        state : ModelState, optional
            The `state` of an earlier result, to go on from there.
        drop_suspects : bool
            Whether to leave a suspect value out of that reading's estimates. By default it is only flagged.
        signal : mapping, optional
            Keys of a scenario's `[signal]` table that say how to read `readings`, such as `time_column`. They
            overrule the layout that the model was fitted with.

        Returns
        -------
        ModelEstimates

        Raises
        ------
        InputError
            If the readings or the points cannot be read, or name a sensor that the model does not have.
        """
        notes: list[str] = []
        recording = read_new(self.contents, readings, dict(signal or {}), notes)
        return self.estimates_by(self.estimator(at, grid, state, drop_suspects, notes), recording, notes)

    def estimates_by(self, estimator: Estimator, recording: Recording, notes: list[str]) -> ModelEstimates:
        """Run a filter over readings that have been read, which is the second half of `estimate`.

        Parameters
        ----------
        estimator : Estimator
            From the method `estimator`.
        recording : Recording
            With a column for each sensor.
        notes : list of str
            The warnings so far.
        """
        contents = self.contents
        where = estimator.places
        count = len(recording.values)
        limits.require_within(count * len(where.labels), limits.TABLE_CELLS, "readings × places to estimate at")
        values = np.empty((count, len(where.labels)), where.terms.rows.dtype)
        std = np.empty(values.shape)
        flags = np.empty(recording.values.shape, bool)
        tally = SuspectTally(self.sensors)
        for number, reading in enumerate(recording.values):
            seconds = None if recording.seconds is None else float(recording.seconds[number])
            time = ReadingTime(recording.times[number] if recording.times else None, recording.time_style.kind)
            values[number], std[number], flags[number] = estimator.step(reading, seconds, time)
            tally.add(flags[number], estimator)
        estimator.finish()
        return ModelEstimates(
            values=values,
            times=recording.times,
            time_name=recording.time_name,
            std=std,
            labels=where.labels,
            bounds=contents.bounds,
            transform=contents.transform,
            sensors=self.sensors,
            flags=flags,
            state=estimator.state,
            warnings=[*notes, *estimator.warnings.values(), *tally.warnings()],
            coordinates=where.coordinates,
            sensor_coordinates=None if contents.coordinates is None else contents.coordinates[contents.sensors],
            grid_shape=where.grid_shape,
            geographic=contents.geographic,
        )


def load_model(path: str | PathLike[str]) -> Model:
    """Read a model that `Model.save` or `netsim fit` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : path
        The model's file.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the file is missing or damaged, or was written by a later release in a newer format.

    Examples
    --------
    >>> load_model("no-such.model")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    netsim.errors.InputError: no-such.model: no such file...
    """
    model = Model(storage.read(Path(path), "model"))
    try:
        _try_one_step(model, None)
    except storage.DAMAGE as error:
        raise storage.damaged(Path(path), "model", error) from None
    return model


def _try_one_step(model: Model, state: ModelState | None) -> None:
    """Raise one of `storage.DAMAGE` unless the parts of what was read fit together."""
    with np.errstate(all="ignore"):
        usual = model.contents.nodes.mean[model.contents.sensors]
        step = model.estimator(state=state).step(np.exp(usual) if model.contents.transform else usual, None)
    if not (np.isfinite(step.values + step.std).all() and len(step.values) == len(model.labels) and model.sensors):
        raise ValueError("its numbers do not fit together")


def load_state(path: Path, model: Model) -> ModelState:
    """Read the state that `save_state` wrote for `model`, or raise `InputError`."""
    state = storage.read(path, "state")
    try:
        if state.model == model._digest:
            _try_one_step(model, state)
    except storage.DAMAGE as error:
        raise storage.damaged(path, "state", error) from None
    if state.model != model._digest:
        raise InputError(f"{path}: this state is that of another model. Remove it, to start from the prior.")
    loaded: ModelState = state
    return loaded


def save_state(path: Path, state: ModelState) -> None:
    """Write a filter's state to a file."""
    storage.write(path, "state", state)
