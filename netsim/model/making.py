"""Making a model from a plan."""

import numpy as np

from netsim.blas import one_blas_thread
from netsim.errors import InputError
from netsim.graphs.graph import Labels
from netsim.model.contents import Contents, PlaceTerms, SpatialTerms
from netsim.model.layout import FittedLayout
from netsim.model.model import Model
from netsim.model.sensor_checks import SensorLimits
from netsim.planning import Plan
from netsim.planning.inputs.setup import Setup
from netsim.planning.rule_noise import noise_for_rule
from netsim.priors import Prior
from netsim.scenario.fields import Reading

_RECORDING_KEYS = {*Reading.model_fields, "missing", "match", "interval", "time_format", "where", "ignore", "nodes_in"}


def model_of(plan: Plan) -> Model:
    """Make the model of a plan that has a prior. It estimates as the rule "kalman" does with that prior and sensors."""
    setup = plan.setup
    sensors = np.flatnonzero(plan.probability)
    if not len(sensors):
        raise InputError("sampling: no node is sampled, so a model would have nothing to estimate from.")
    errors = plan.prior_errors
    assert errors is not None and setup.recording is not None
    learnt = errors.learnt
    # The directions may have been cut down for a rule in the network, rather than as the user asked.
    prior = learnt.prior if isinstance(setup.scenario.basis.bandwidth, int) else learnt.whole
    added = setup.signal.spec.noise**2
    calibration = (prior is learnt.prior and plan.calibration) or errors.calibration(prior)
    bands = errors.with_unexplained_variance(calibration.for_new_readings())
    monitor = errors.monitor()
    section = setup.scenario.signal
    reach = _reach(plan, prior)
    noise = noise_for_rule(setup, plan.probability) if prior is setup.prior else prior.residual_variance + added
    recording = setup.recording
    training = recording.values[: setup.training_count, sensors]
    with one_blas_thread():
        sensor_limits = SensorLimits.learnt(training, monitor, learnt.training[:, sensors])
    given = section.model_dump(include=_RECORDING_KEYS, exclude_defaults=True)
    contents = Contents(
        labels=list(plan.labels),
        sensors=sensors,
        nodes=PlaceTerms(prior.mean, prior.basis[:0] if reach else prior.basis, prior.residual_variance, bands),
        variance=prior.variance,
        memory=prior.memory,
        noise=noise[sensors],
        monitor=monitor,
        reach=reach,
        coordinates=setup.graph.located(),
        geographic=setup.graph.geographic,
        bounds=section.bounds.interval if section.bounds else None,
        transform=section.transform,
        constant=setup.constant,
        time_name=recording.time_name,
        period=recording.usual_step(max(2, setup.training_count)),
        time_style=recording.time_style,
        readings_layout=FittedLayout.of(given, recording.layout, plan.labels),
        points_layout=_points_layout(setup),
        sensor_limits=sensor_limits,
        summary=dict(plan.summary),
        junctions=list(setup.flows.graph.labels) if setup.flows else None,
        edge_ends=setup.flows.ends if setup.flows else None,
    )
    return Model(contents)


def _points_layout(setup: Setup) -> FittedLayout:
    graph = setup.scenario.graph
    if graph is None or graph.points is None:
        return FittedLayout()
    given = graph.model_dump(include=set(Reading.model_fields), exclude_defaults=True)
    return FittedLayout.of(given, setup.layouts.get(graph.points.name), Labels())


def _reach(plan: Plan, prior: Prior) -> SpatialTerms | None:
    kernel = plan.setup.kernel
    if not (kernel and kernel.frame and kernel.reaches_coordinates and plan.kernel_errors):
        return None
    fit = kernel.fit
    return SpatialTerms(
        field=fit.field.narrowed(len(prior.variance), fit.prior.variance),
        frame=kernel.frame,
        attributes=kernel.attributes,
        band_scale=plan.kernel_errors.new_band_scale,
        landmarks=fit.landmarks,
        node_attributes=fit.sites.attributes,
    )
