"""One round of each rule, as stages.

The state is [1, how far s has drifted, each estimate's error, the messages that are still on their way]. Errors and
messages are taken from today's s. Between stages a few more entries follow: the nodes' kicks κ_i = μ_i d_i (y_i − x̂_i).

Sleep is one draw for a node's sample and all its links. So a node samples as if it were awake, and the stage that
combines takes the kick back if it is not.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse, abs2
from netsim.diffusion.kernels.draws import link_ids, pair_ids
from netsim.theory.stages import Gated, Gates, Stage
from netsim.theory.system import Changes, Conditions, System


def _scaled(factors: Array, forms: Sparse) -> Sparse:
    return sparse.csr_array(sparse.diags_array(factors, dtype=np.result_type(factors, float)) @ forms)


def _stacked(*forms: Sparse) -> Sparse:
    return sparse.vstack(forms, format="csr")


class StateLayout:
    """Where each part lies in the state, and how the errors are read from it."""

    def __init__(self, system: System) -> None:
        self.system, (self.nodes, self.width) = system, system.basis.shape
        self.holders = self.nodes if system.links else 1
        depth, late = system.delays
        ends = np.cumsum(
            [1, self.width * bool(system.drift), self.holders * self.width, depth * len(late) * self.width]
        )
        self.walk, self.errors, self.held = (slice(*ends[part : part + 2].tolist()) for part in range(3))
        self.size = int(ends[-1])
        self.coefficients = system.basis.conj().T @ system.signal
        outside = system.signal - system.basis @ self.coefficients
        self.outside = outside * (abs2(outside).sum() > 1e-18 * abs2(self.coefficients).sum())

    def entries(self, blocks: Array) -> Array:
        return np.ravel(blocks[:, None] * self.width + np.arange(self.width))

    @cached_property
    def values(self) -> Sparse:
        """u_iᴴ, on the estimate that node i's value comes from."""
        columns = self.entries(np.arange(self.nodes) % self.holders)
        starts = self.width * np.arange(self.nodes + 1)
        return sparse.csr_array((self.system.basis.ravel(), columns, starts), (self.nodes, self.holders * self.width))

    def first_moment(self) -> Array:
        mean = np.zeros(self.size, self.coefficients.dtype)
        mean[0], mean[self.errors] = 1, -np.tile(self.coefficients, self.holders) * (self.system.start != "truth")
        moment = np.outer(mean, mean.conj())
        np.einsum("ii->i", moment)[self.errors] += self.system.start == "random"
        return moment

    def measure(self, moment: Array) -> Array:
        """(2, holders): what each adds to the MSE and to the MSD."""
        blocks = np.einsum("ifig->ifg", moment[self.errors, self.errors].reshape((self.holders, self.width) * 2))
        rows = self.system.basis.reshape(self.holders, -1, self.width)
        errors = ((rows @ blocks) * rows.conj()).real.sum(axis=2).ravel()
        if self.outside.any():
            errors += abs2(self.outside) - 2 * (self.outside.conj() * (self.values @ moment[self.errors, 0])).real
        return np.array([errors.reshape(self.holders, -1).sum(axis=1), np.einsum("iff->i", blocks).real / self.holders])


class _Frame:
    """The state within one stage, as linear forms of the stage's input. Each method is a part of the round."""

    def __init__(self, layout: StateLayout, conditions: Conditions, extra: int = 0) -> None:
        self._layout, self._system, self._now = layout, layout.system, conditions
        self._inputs = self._unused = layout.size + extra
        most_noises = (2 * layout.nodes + len(conditions.delay) + 1) * layout.width
        every = sparse.eye_array(self._inputs, self._inputs + most_noises, format="csr")
        self._one, self._walk, self._errors, self._held, self._extra = (
            every[part] for part in (slice(1), layout.walk, layout.errors, layout.held, slice(layout.size, None))
        )

    def _constant(self, values: Array) -> Sparse:
        return sparse.csr_array(values[:, None]) @ self._one

    def _noise(self, variance: Array) -> Sparse:
        first, self._unused = self._unused, self._unused + len(variance)
        return _scaled(variance**0.5, sparse.eye_array(len(variance), self._one.shape[1], k=first))

    def _repeated(self, form: Sparse, like: Sparse) -> Sparse:
        return form[np.arange(like.shape[0]) % self._layout.width]

    def _truth(self) -> Sparse:
        return self._constant(self._layout.coefficients) + (self._walk if self._system.drift else 0)

    def _changed(self, messages: Sparse, changes: Changes) -> Sparse:
        gain, offset, variance = (np.repeat(each, self._layout.width) for each in changes)
        if (gain != 1).any():
            messages = _scaled(gain, messages) + _scaled(gain - 1, self._repeated(self._truth(), messages))
        return (
            messages + self._constant(offset) + self._noise(variance) if (offset.any() or variance.any()) else messages
        )

    def _innovations(self) -> Sparse:
        """y_i − x̂_i, without the noise."""
        gain, offset, _ = self._now.misread
        forms = self._constant(gain * self._layout.outside + offset) - self._layout.values @ self._errors
        return forms + sparse.csr_array((gain - 1)[:, None] * self._system.basis) @ self._truth()

    def _stage(self, extra: Sparse | None = None, gated: Gated | None = None) -> Stage:
        state = [self._one, self._walk, self._errors, self._held]
        return Stage(self._inputs, _stacked(*state, *([] if extra is None else [extra])), gated)

    def begun(self) -> "_Frame":
        """The signal moves, and nodes that have lost their state start from zero."""
        if self._system.drift:
            move = self._noise(np.full(self._layout.width, self._system.drift**2))
            self._walk = self._walk + move
            self._errors, self._held = (part - self._repeated(move, part) for part in (self._errors, self._held))
        if self._system.links and self._now.wiped.any():
            wiped, truth = np.repeat(self._now.wiped, self._layout.width), self._repeated(self._truth(), self._errors)
            self._errors = _scaled(~wiped, self._errors) - _scaled(wiped, truth)
        return self

    def sample(self, chance: Array, step: Array) -> Stage:
        """Gives the kicks. Any extra entries that came in are what sleep takes off the innovations."""
        nodes, misread = self._layout.nodes, self._now.misread
        innovations, variance = self._innovations(), misread.gain**2 * self._system.noise_variance + misread.variance
        if self._extra.shape[0]:
            innovations = innovations - sparse.eye_array(nodes, format="csc")[:, self._now.sleepers] @ self._extra
            variance = variance * self._now.awake
        each, kicks = np.arange(nodes), _scaled(step, innovations + self._noise(variance))
        gated = Gated(kicks, self._layout.size + each, each, Gates(sparse.eye_array(nodes, format="csr"), chance))
        return self._stage(sparse.csr_array(kicks.shape), gated)

    def correct(self, gain: Sparse, kept: Array) -> Stage:
        self._errors = self._errors + gain @ self._extra
        return self._stage(self._extra[kept])

    def combine(self, weights: Array) -> Stage:
        """Any extra entries that came in are the sleepers' kicks."""
        layout, sleepers = self._layout, self._now.sleepers
        used, pulls = self._pulls(weights)
        extra, own, own_targets, own_gates = None, pulls[:0], used[:0], used[:0]
        if self._extra.shape[0]:
            own = layout.values[sleepers].conj().T.tocsr() @ self._extra
            self._errors, own = self._errors - own, own[layout.entries(sleepers)]
            own_targets, own_gates = layout.errors.start + layout.entries(sleepers), np.repeat(sleepers, layout.width)
        elif len(sleepers):  # CTA: say what the sample will miss
            extra = self._innovations()[sleepers]
            own, own_targets, own_gates = -extra, layout.size + np.arange(len(sleepers)), sleepers
        assert self._system.links is not None
        targets = np.append(own_targets, layout.errors.start + layout.entries(self._system.links.targets[used]))
        gates = np.append(own_gates, layout.nodes + np.repeat(used, layout.width))
        return self._stage(extra, Gated(_stacked(own, pulls), targets, gates, self._gates()))

    def _pulls(self, weights: Array) -> tuple[Array, Sparse]:
        """The links that may deliver, and w_ij (what i hears from j − its own) for each. Late messages move up."""
        layout, links, late = self._layout, self._system.links, self._system.delays[1]
        assert links is not None
        used = np.flatnonzero(weights * self._now.delivered)
        told, senders, lag = self._changed(self._errors, self._now.falsify), links.sources[used], self._now.delay[used]
        blocks = np.where(lag == 0, senders, layout.nodes + (lag - 1) * len(late) + np.searchsorted(late, senders))
        arriving = _stacked(told, self._held)[layout.entries(blocks)]
        heard = self._changed(arriving, Changes(*(each[used] for each in self._now.distort)))
        self._held = _stacked(told[layout.entries(late)], self._held)[: self._held.shape[0]]
        own = self._errors[layout.entries(links.targets[used])]
        return used, _scaled(np.repeat(weights[used], layout.width), heard - own)

    def _gates(self) -> Gates:
        """One for each node, and then one for each link. It needs both ends awake, no loss, and to be available."""
        links, nodes = self._system.links, self._layout.nodes
        assert links is not None
        count, ids, prompt = len(links.sources), link_ids(links.sources, links.targets), self._now.delay == 0
        pair = np.unique(ids if links.directed else pair_ids(ids), return_inverse=True)[1]
        link = nodes + np.arange(count)
        gate = np.concatenate([np.arange(nodes), link, link[prompt], link, link])
        draw = np.concatenate([np.arange(nodes), links.targets, links.sources[prompt], link, nodes + count + pair])
        chance = np.concatenate([self._now.awake, self._now.delivered, np.full(count, links.availability)])
        return Gates(sparse.csr_array((np.ones(len(gate)), (gate, draw)), (nodes + count, len(chance))), chance)


def _central_gain(system: System, sampled: Array) -> Array:
    """How the kicks move the estimate. For RLS, once its window has filled."""
    if system.recursion == "lms":
        return np.asarray(system.basis.conj().T)
    weights = sampled / system.noise_variance.clip(1e-100) ** 0.5 if system.recursion == "rls" else sampled
    scale = 1 - system.forgetting if system.recursion == "rls" else 1.0
    return np.asarray(scale * np.linalg.pinv(weights[:, None] * system.basis, rtol=1e-8) * weights)


class Round:
    def __init__(self, layout: StateLayout, now: Conditions, graph: int, probability: Array, step: Array) -> None:
        system, nodes, sleepers, nobody = layout.system, layout.nodes, now.sleepers, np.empty(0, np.int64)

        def frame(extra: int = 0) -> _Frame:
            return _Frame(layout, now, extra)

        # The chance of each node's kick, over its probability
        self.share = now.awake if system.links is None else (now.awake > 0).astype(float)
        chance = probability * self.share
        if system.links is None:
            self.sampling = frame().begun().sample(chance, step)
            gain = sparse.csr_array(_central_gain(system, chance > 0))
            self.stages = [self.sampling, frame(nodes).correct(gain, nobody)]
            return
        weights, gain = system.links.weights[graph], layout.values.conj().T.tocsr()
        relays = [frame().combine(weights)] * (system.links.exchanges - 1) if system.links.exchanges > 1 else []
        if system.recursion == "atc":
            self.sampling = frame().begun().sample(chance, step)
            corrected, combined = frame(nodes).correct(gain, sleepers), frame(len(sleepers)).combine(weights)
            self.stages = [self.sampling, corrected, combined, *relays]
        else:
            self.sampling = frame(len(sleepers)).sample(chance, step)
            self.stages = [frame().begun().combine(weights), *relays, self.sampling, frame(nodes).correct(gain, nobody)]

    @property
    def cost(self) -> float:
        return sum(stage.cost for stage in self.stages)

    @property
    def building_cost(self) -> float:
        return sum(stage.building_cost for stage in set(self.stages))

    def __call__(self, moment: Array) -> Array:
        for stage in self.stages:
            moment = stage(moment)
        return moment
