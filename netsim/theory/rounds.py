"""One round of each rule, as a sequence of random linear stages on the state of `netsim.theory.state`.

    centralised   sample, adapt
    ATC           sample, adapt, combine
    CTA           combine, sample, adapt

A stage may append auxiliary entries to the state, for the next stage to use. The chief ones are the nodes' scaled
innovations κ_i = μ_i d_i (y_i − x̂_i), which `sample` hands to `adapt`. With regressors, the one stage of
`regression.py` takes the place of those two.

Whether a node is awake is one draw, shared by its sample and all its links, and a draw cannot span two stages. So a
node samples as if it were awake, and the stage that combines applies the draw to the sample too. A *sleeper* is a node
that is awake with a probability strictly between 0 and 1.
"""

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse
from netsim.diffusion.kernels.draws import link_ids, pair_ids
from netsim.diffusion.kernels.threads import Threads
from netsim.theory.regression import RegressionStage
from netsim.theory.stages import GatedTerms, Gates, Stage
from netsim.theory.state import StateLayout
from netsim.theory.system import Changes, Conditions, System


def _scale_rows(factors: Array, forms: Sparse) -> Sparse:
    return sparse.csr_array(sparse.diags_array(factors, dtype=np.result_type(factors, float)) @ forms)


def _stack(*forms: Sparse) -> Sparse:
    return sparse.vstack(forms, format="csr")


class _StageBuilder:
    """Builds the matrix of one step of a round (sample, adapt or combine), as a `Stage`.

    It does the step's arithmetic on matrices in place of numbers. Each quantity is a sparse matrix, in which a row
    expresses one number as a linear combination of the stage's input and of new noise. So the parts of the state start
    as rows of the identity. Use a new builder for each stage.

    Parameters
    ----------
    auxiliary : int
        The number of entries that the previous stage appended to the state.
    """

    def __init__(self, layout: StateLayout, conditions: Conditions, auxiliary: int = 0) -> None:
        self._layout = layout
        self._system = layout.system
        self._conditions = conditions
        self._inputs = layout.size + auxiliary
        self._next_noise_column = self._inputs
        most_noises = (2 * layout.nodes + len(conditions.delay) + 1) * layout.bandwidth
        identity = sparse.eye_array(self._inputs, self._inputs + most_noises, format="csr")
        self._one = identity[:1]
        self._drift = identity[layout.drift]
        self._errors = identity[layout.errors]
        self._delayed = identity[layout.delayed]
        self._auxiliary = identity[layout.size :]

    def start_round(self) -> "_StageBuilder":
        """Add to this stage what happens at the start of a round, and return the builder itself.

        The signal drifts, and the estimates of the nodes that have lost their state are reset to zero.
        """
        bandwidth = self._layout.bandwidth
        if self._system.drift:
            increment = self._fresh_noise(np.full(bandwidth, self._system.drift**2))
            self._drift = self._drift + increment
            self._errors = self._errors - self._for_each_block(increment, self._errors)
            self._delayed = self._delayed - self._for_each_block(increment, self._delayed)
        if self._system.links and self._conditions.wiped.any():
            wiped = np.repeat(self._conditions.wiped, bandwidth)
            truth = self._for_each_block(self._true_coefficients(), self._errors)
            if self._layout.offsets is not None:
                truth = truth + self._constant(self._layout.offsets.ravel())
            self._errors = _scale_rows(~wiped, self._errors) - _scale_rows(wiped, truth)
        return self

    def alone(self) -> Stage:
        """Build a stage of only what has been added so far."""
        return self._build()

    def sample(self, probability: Array, step: Array) -> Stage:
        """Build the stage in which the nodes sample. It appends κ_i = μ_i d_i (y_i − x̂_i) to the state, for each node.

        μ_i is the node's `step`, and d_i is 1 with its `probability`. In CTA the nodes combine first, and that stage
        hands on the innovation of each node that it drew as asleep. It is subtracted here, so that such a node does not
        adapt.
        """
        nodes = self._layout.nodes
        misread = self._conditions.misread
        innovations = self._noiseless_innovations()
        variance = misread.gain**2 * self._system.noise_variance + misread.variance
        if self._auxiliary.shape[0]:
            at_sleepers = sparse.eye_array(nodes, format="csc")[:, self._conditions.sleepers]
            innovations = innovations - at_sleepers @ self._auxiliary
            variance = variance * self._conditions.awake
        scaled = _scale_rows(step, innovations + self._fresh_noise(variance))
        takes_sample = Gates(sparse.eye_array(nodes, format="csr"), probability)
        every_node = np.arange(nodes)
        gated = GatedTerms(scaled, targets=self._layout.size + every_node, gate=every_node, gates=takes_sample)
        return self._build(sparse.csr_array(scaled.shape), gated)

    def adapt(self, gain: Sparse, passed_on: Array) -> Stage:
        """Build the stage that adds `gain` @ κ to the estimates, where κ_i = μ_i d_i (y_i − x̂_i) comes from `sample`.

        The output is the state, followed by κ_i for the nodes whose indices are in `passed_on`, for the next stage.
        """
        self._errors = self._errors + gain @ self._auxiliary
        return self._build(self._auxiliary[passed_on])

    def combine(self, weights: Array) -> Stage:
        """Build the stage that adds w_ij (ψ_j − ψ_i) to node i's estimate, for each link that delivers a message ψ_j.

        `weights` has w_ij for each link. This stage also draws which nodes are asleep. In ATC it undoes the adaptation
        that such a node has just made. In CTA it appends the node's innovation to the state, for `sample` to cancel.
        """
        layout = self._layout
        links = self._system.links
        assert links is not None
        sleepers = self._conditions.sleepers
        used, link_terms = self._link_terms(weights)
        link_targets = layout.errors.start + layout.entries(links.targets[used])
        link_gates = layout.nodes + np.repeat(used, layout.bandwidth)

        appended = None
        if self._auxiliary.shape[0]:
            # ATC: undo each sleeper's adaptation u_i κ_i, and add it again if the node is awake.
            adaptations = layout.reconstruction[sleepers].conj().T.tocsr() @ self._auxiliary
            self._errors = self._errors - adaptations
            node_terms = adaptations[layout.entries(sleepers)]
            node_targets = layout.errors.start + layout.entries(sleepers)
            node_gates = np.repeat(sleepers, layout.bandwidth)
        elif len(sleepers):
            # CTA: append (1 − awake) times each sleeper's innovation, for `sample` to subtract.
            appended = self._noiseless_innovations()[sleepers]
            node_terms = -appended
            node_targets = layout.size + np.arange(len(sleepers))
            node_gates = sleepers
        else:
            node_terms = link_terms[:0]
            node_targets = node_gates = used[:0]

        gated = GatedTerms(
            forms=_stack(node_terms, link_terms),
            targets=np.append(node_targets, link_targets),
            gate=np.append(node_gates, link_gates),
            gates=self._node_and_link_gates(),
        )
        return self._build(appended, gated)

    def _build(self, appended: Sparse | None = None, gated: GatedTerms | None = None) -> Stage:
        """Return the finished `Stage`, whose output is the updated state followed by the rows of `appended`.

        `gated` holds the terms that are added to the output only at random, such as a message that may be lost.
        """
        outputs = [self._one, self._drift, self._errors, self._delayed]
        if appended is not None:
            outputs.append(appended)
        return Stage(self._inputs, _stack(*outputs), gated)

    def _constant(self, values: Array) -> Sparse:
        return sparse.csr_array(values[:, None]) @ self._one

    def _fresh_noise(self, variance: Array) -> Sparse:
        """Return matrix rows that stand for new, independent noises, one for each entry of `variance`.

        Each row has the standard deviation in a noise column of its own, which no later call uses.
        """
        first = self._next_noise_column
        self._next_noise_column += len(variance)
        return _scale_rows(variance**0.5, sparse.eye_array(len(variance), self._one.shape[1], k=first))

    def _for_each_block(self, block: Sparse, like: Sparse) -> Sparse:
        """Stack copies of `block`, which has `bandwidth` rows, until the result has as many rows as `like`."""
        return block[np.arange(like.shape[0]) % self._layout.bandwidth]

    def _true_coefficients(self) -> Sparse:
        return self._constant(self._layout.coefficients) + (self._drift if self._system.drift else 0)

    def _corrupted(self, messages: Sparse, changes: Changes) -> Sparse:
        """Return the matrix rows of `messages` after each message v has become gain · v + offset + noise.

        A message has `bandwidth` rows, and `changes` has one gain, offset and noise variance for each message.
        """
        gain, offset, variance = (np.repeat(field, self._layout.bandwidth) for field in changes)
        if (gain != 1).any():
            # A message is stored as its error e, and gain · (s + e) − s = gain · e + (gain − 1) s.
            truth = self._for_each_block(self._true_coefficients(), messages)
            messages = _scale_rows(gain, messages) + _scale_rows(gain - 1, truth)
        if offset.any() or variance.any():
            messages = messages + self._constant(offset) + self._fresh_noise(variance)
        return messages

    def _noiseless_innovations(self) -> Sparse:
        """Build the matrix that maps the state to each node's y_i − x̂_i, with sensor faults but no noise."""
        layout = self._layout
        gain, offset, _ = self._conditions.misread
        forms = self._constant(gain * layout.out_of_band + offset) - layout.reconstruction @ self._errors
        return forms + sparse.csr_array((gain - 1)[:, None] * self._system.basis) @ self._true_coefficients()

    def _link_terms(self, weights: Array) -> tuple[Array, Sparse]:
        """Build the term w_ij (message from j − estimate of i) that each link adds to its receiver i when it delivers.

        Returns the indices of the links that have a weight and may deliver, and a matrix with `bandwidth` rows for each
        of them. The messages include the faults' delays and corruption. As a side effect, the delayed messages in the
        state grow one round older.
        """
        layout = self._layout
        conditions = self._conditions
        links = self._system.links
        assert links is not None
        _, late_senders = self._system.delays
        used = np.flatnonzero(weights * conditions.delivered)
        senders = links.sources[used]
        delay = conditions.delay[used]

        sent = self._corrupted(self._errors, conditions.falsify)
        delayed_blocks = layout.nodes + (delay - 1) * len(late_senders) + np.searchsorted(late_senders, senders)
        blocks = np.where(delay == 0, senders, delayed_blocks)
        arriving = _stack(sent, self._delayed)[layout.entries(blocks)]
        received = self._corrupted(arriving, Changes(*(field[used] for field in conditions.distort)))
        self._delayed = _stack(sent[layout.entries(late_senders)], self._delayed)[: self._delayed.shape[0]]

        own = self._errors[layout.entries(links.targets[used])]
        if layout.offsets is not None:  # the two errors are about different targets
            received = received + self._constant(
                (layout.offsets[senders] - layout.offsets[links.targets[used]]).ravel()
            )
        return used, _scale_rows(np.repeat(weights[used], layout.bandwidth), received - own)

    def _node_and_link_gates(self) -> Gates:
        """Build the random 0/1 variables that say whether each node is awake, and then whether each link delivers.

        A link delivers if its edge is available, the message is not lost, and both ends are awake. On a delayed link,
        the sender need not be awake in this round.
        """
        conditions = self._conditions
        links = self._system.links
        assert links is not None
        nodes = self._layout.nodes
        link_count = len(links.sources)
        ids = link_ids(links.sources, links.targets)
        edge = np.unique(ids if links.directed else pair_ids(ids), return_inverse=True)[1]
        undelayed = conditions.delay == 0

        # The draws, in order: each node is awake, each link loses nothing, each edge is available.
        probability = np.concatenate([conditions.awake, conditions.delivered, np.full(link_count, links.availability)])
        node = np.arange(nodes)
        link = nodes + np.arange(link_count)
        gates_and_draws = [
            (node, node),
            (link, links.targets),  # the receiver is awake
            (link[undelayed], links.sources[undelayed]),  # so is the sender, unless it sent in an earlier round
            (link, link),  # the message is not lost
            (link, nodes + link_count + edge),  # the edge is available, which both its directions share
        ]
        rows = np.concatenate([gates for gates, _ in gates_and_draws])
        columns = np.concatenate([draws for _, draws in gates_and_draws])
        factors = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (nodes + link_count, len(probability)))
        return Gates(factors, probability)


def _central_gain(system: System, sampled: Array) -> Array:
    """Compute the (bandwidth, nodes) matrix that takes the innovations to the change in a centralised estimate.

    The innovations are μ_i d_i (y_i − x̂_i). For LMS the matrix is Uᴴ. For NLMS it is the pseudo-inverse of the rows of
    U in the mask `sampled`. For RLS it is the steady-state gain, which also weights those rows by their noise.
    """
    if system.recursion == "lms":
        return np.asarray(system.basis.conj().T)
    if system.recursion == "rls":
        weights = sampled / system.noise_variance.clip(1e-100) ** 0.5
        scale = 1 - system.forgetting
    else:
        weights = sampled
        scale = 1.0
    return np.asarray(scale * np.linalg.pinv(weights[:, None] * system.basis, rtol=1e-8) * weights)


class Round:
    """One round of a system's rule. Calling it takes the state's second moment to that of the next round.

    Parameters
    ----------
    conditions : Conditions
        What the faults do in this round.
    graph : int
        Which of a switching network's graphs is in use.
    probability, step : ndarray of shape (nodes,)
        Each node's probability of sampling, and its step size.

    Attributes
    ----------
    stages : list of Stage
        In the order in which they act.
    sampling : Stage
        The one among them that takes the samples.
    probability_factor : ndarray of shape (nodes,)
        The factor on each node's sampling probability in that stage, which allows for the node being down.
    weights : ndarray of shape (links,)
        Each link's weight, for ATC and CTA on a basis.
    """

    sampling: Stage
    stages: list[Stage]

    def __init__(
        self, layout: StateLayout, conditions: Conditions, graph: int, probability: Array, step: Array
    ) -> None:
        system = layout.system
        sleepers = conditions.sleepers
        no_nodes = np.empty(0, np.int64)

        def builder(auxiliary: int = 0) -> _StageBuilder:
            return _StageBuilder(layout, conditions, auxiliary)

        # In a network, `combine` draws the sleep, so here only the nodes that are surely down take no sample.
        self.probability_factor = conditions.awake if system.links is None else (conditions.awake > 0).astype(float)
        probability = probability * self.probability_factor
        if system.regressors:
            _, offset, variance = conditions.misread  # times a regressor of zero mean, an offset acts as noise does
            self.sampling = RegressionStage(layout, probability, step, system.noise_variance + variance + offset**2)
            self.stages = [builder().start_round().alone()] if system.drift or conditions.wiped.any() else []
            links = system.links
            exchanges = [builder().combine(links.weights[graph])] * links.exchanges if links else []
            self.stages += [*exchanges, self.sampling] if system.recursion == "cta" else [self.sampling, *exchanges]
            return
        if system.links is None:
            self.sampling = builder().start_round().sample(probability, step)
            gain = sparse.csr_array(_central_gain(system, probability > 0))
            self.stages = [self.sampling, builder(layout.nodes).adapt(gain, no_nodes)]
            return

        self.weights = weights = system.links.weights[graph]
        gain = layout.reconstruction.conj().T.tocsr()
        further_exchanges = []
        if system.links.exchanges > 1:
            further_exchanges = [builder().combine(weights)] * (system.links.exchanges - 1)
        if system.recursion == "atc":
            self.sampling = builder().start_round().sample(probability, step)
            adapt = builder(layout.nodes).adapt(gain, sleepers)
            combine = builder(len(sleepers)).combine(weights)
            self.stages = [self.sampling, adapt, combine, *further_exchanges]
        else:
            combine = builder().start_round().combine(weights)
            self.sampling = builder(len(sleepers)).sample(probability, step)
            adapt = builder(layout.nodes).adapt(gain, no_nodes)
            self.stages = [combine, *further_exchanges, self.sampling, adapt]

    @property
    def cost(self) -> float:
        """The estimated number of arithmetic operations in taking a second moment through this round."""
        return sum(stage.cost for stage in self.stages)

    @property
    def building_cost(self) -> float:
        """The estimated number of extra operations in the first call, which builds the stages' cached matrices."""
        return sum(stage.building_cost for stage in set(self.stages))

    def __call__(self, moment: Array, threads: Threads) -> Array:
        for stage in self.stages:
            moment = stage(moment, threads)
        return moment

    def adjoint(self, weighting: Array, threads: Threads) -> Array:
        """Take a weighting of the second moment one round back, as `Stage.adjoint` does."""
        for stage in reversed(self.stages):
            weighting = stage.adjoint(weighting, threads)
        return weighting
