"""The table of what combines with what. Features that no row names together work together.

A row holds if all its terms do. Where several rows refuse a scenario, or deny it a theory, the first gives the message.
After a change here, run `tools/make_combinations_page.py`.
"""

from netsim.compatibility.features import Feature as F
from netsim.compatibility.rows import AnyOf, Effect, Row, Term, Without


def _rows(effect: Effect, *rows: tuple[Term, ...]) -> list[Row]:
    """Make rows of one `effect` from tuples of their terms, with the message last."""
    return [Row(effect, row[:-1], str(row[-1])) for row in rows]


_FIXED_ROWS = "needs fixed rows, and signal.regressors draws new ones in each round"
_OUTAGE = "{key}: an outage moves the band of the graph's own Fourier basis"
_ON_EDGES = 'does not apply with graph.signal_on = "edges"'
_LIVE = "run.tick makes a live run, which"
_JOINT = 'sampling.optimise and the objectives "rate" and "mse" need'
_MOVES = AnyOf("signal.drift", "signal.jump_every")
_UNEVEN = AnyOf(F.OWN_CLOCKS, F.LATENCY)

# fmt: off
_REFUSED = _rows(
    Effect.REFUSED,
    # Signals
    (Without("basis"), Without("signal.regressors"), "basis: this is required, with a bandwidth for example"),
    (Without("graph"), Without("basis.learn"), Without("basis.file"), Without("signal.regressors"),
        'there is no [graph] table. Add one, for example with name = "ieee118"'),
    ("signal.file", _MOVES, "signal: a recording moves by itself; drift and jump_every do not apply"),
    ("signal.kind", _MOVES, "signal: your own process moves by itself; drift and jump_every do not apply"),
    ("signal.regressors", AnyOf("signal.file", "signal.values"),
        "signal: file or values gives the signal's values, so regressors has no meaning"),
    ("signal.clusters", AnyOf("signal.file", "signal.values"),
        "signal: file or values gives the signal's values, so clusters has no meaning"),
    ("signal.kind", AnyOf("signal.file", "signal.values"),
        "signal: file or values gives the signal's values, so kind has no meaning"),
    ("basis.learn", Without("signal.file"), "basis.learn needs a recording in signal.file"),
    (AnyOf("signal.clusters", "signal.kind"), "basis.distributed", "basis.distributed does not go with {key}"),
    ("signal.noise_covariance", "basis.prior",
        "basis.prior learns the noise from the recording, so leave signal.noise_covariance out"),
    ("signal.noise_covariance", Without(F.BATCH), "signal.noise_covariance applies only to least-squares, blue, l1"),
    ("signal.bounds", F.COMPLEX, "signal.bounds: complex values have no order, so they cannot be bounded"),
    ("signal.transform", F.COMPLEX,
        "signal.transform: the recording is complex, and a logarithm is for values above 0"),
    ("basis.kernel", F.COMPLEX, "a kernel is for real values, and the recording is complex"),
    ("basis.distributed", AnyOf(F.DIRECTED_GRAPH, F.RANDOM_WALK_SHIFT),
        "distributed = true needs an undirected graph, and a shift other than random-walk"),
    # Random regressors
    ("signal.regressors", "basis", "[basis] has no meaning with signal.regressors, which take the place of its rows"),
    ("signal.regressors", Without("graph"), Without(F.OWN_NETWORK),
        'signal.regressors needs a [network] that gives the nodes, for example generator = "ring" with nodes = 20'),
    ("signal.regressors", F.DESIGNED, f'sampling.method: "{{method}}" {_FIXED_ROWS}. Use "all", "given" or "random"'),
    ("sampling.spare", "signal.regressors", f"sampling.spare {_FIXED_ROWS}"),
    ("signal.regressors", F.NEEDS_FIXED_ROWS, f"algorithm.kind: {{rule}} {_FIXED_ROWS}"),
    # Outages
    (F.OUTAGE, "signal.regressors", f"{_OUTAGE}, and the signal with it. That has no meaning with signal.regressors"),
    (F.OUTAGE, "signal.file", f"{_OUTAGE}, and the signal with it. That has no meaning with signal.file"),
    (F.OUTAGE, "basis.file", f"{_OUTAGE}. That has no meaning with basis.file"),
    (F.OUTAGE, "basis.distributed", f"{_OUTAGE}. That has no meaning with basis.distributed"),
    (F.OUTAGE, F.FLOW, f'{_OUTAGE}, and is not simulated with graph.signal_on = "edges"'),
    (F.OUTAGE_ON_NODES, "{key}: an outage takes edges, and not nodes, links or count"),
    (F.OUTAGE_WITH_UPDATE, F.MULTI_HOP, "{key}: {rule} cannot change its rows, so leave update_after out"),
    # Flows
    ("basis.shift", F.FLOW, f"basis.shift {_ON_EDGES}, whose shift is the edge Laplacian"),
    (AnyOf("basis.distributed", "signal.regressors"), F.FLOW, f"{{key}} {_ON_EDGES}"),
    (F.DISTANCE_KERNEL, F.FLOW, f'basis.kernel = "distance" {_ON_EDGES}, as a flow has a direction'),
    # Rules
    ("algorithm.clip", F.BATCH, 'algorithm: clip does not apply to batch recovery; kind = "l1" is the robust one'),
    ("algorithm.trigger", F.MULTI_HOP,
        "algorithm: trigger does not apply to {rule}, whose messages differ from exchange to exchange"),
    (F.FILTER, Without("basis.prior"), Without("signal.drift"),
        "{rule} needs to know how the signal moves, and there is neither a prior nor a drift. "
        "For a recording, set basis.learn and basis.prior = true. For a synthetic signal, set signal.drift"),
    (F.COUPLES_CLUSTERS, Without("signal.clusters"), "{rule} needs signal.clusters: each node's cluster"),
    (AnyOf("basis.distributed", "report.centralised"), Without(F.IN_NETWORK),
        "basis.distributed and report.centralised need an in-network algorithm"),
    (F.MESSAGE_FAULT, Without(F.IN_NETWORK), "{key}: {kind} acts on messages, and {rule} sends none"),
    ("network.switch", F.MATRIX, "network: one matrix of weights cannot serve a network that switches"),
    # Sampling
    (F.JOINT, AnyOf(Without(F.DIFFUSES), Without(F.COVERED_RULE), F.COUPLES_CLUSTERS),
        f"{_JOINT} the exact theory of atc or cta, and cannot design for {{rule}}"),
    (F.JOINT, "signal.clusters", f"{_JOINT} one target for all the nodes, and signal.clusters gives several"),
    (F.OPTIMISES_WEIGHTS, AnyOf("network.directed", F.SWITCHES, F.ONE_WAY_LINKS),
        "sampling.optimise: the designed weights are symmetric, so they need one undirected network"),
    (F.LEAST_MSE, Without("sampling.target_rate"), Without("signal.drift"),
        'sampling.objective = "mse" needs target_rate, as a signal that stands still is learnt best infinitely slowly'),
    ("network.add_links", F.IN_NETWORK, AnyOf(Without(F.DIFFUSES), "signal.regressors"),
        "network.add_links goes by the rate of diffusion LMS, so it needs a diffusion rule on a basis"),
    ("network.add_links", F.IN_NETWORK, AnyOf("network.directed", F.SWITCHES, F.MATRIX, F.ONE_WAY_LINKS),
        "network.add_links needs one undirected network, whose weights follow a formula such as metropolis"),
    (F.PROBABILISTIC, F.COUPLES_CLUSTERS, "the probabilistic design is for one target, and not for {rule}"),
    (F.PROBABILISTIC, AnyOf(Without(F.HAS_STEP), F.NORMALISED),
        "the probabilistic design is for LMS and its diffusion forms, not {rule}"),
    ("sampling.include", F.PROBABILISTIC, AnyOf(Without(F.JOINT), F.LIFETIME),
        'with method = "probabilistic", {key} needs sampling.optimise or the objective "rate" or "mse", and does not '
        'go with the objective "lifetime"'),
    ("variants", F.LIVE, "variants are compared on the same draws, which a live run cannot repeat. Leave run.tick out"),
    ("algorithm.decay", F.FORWARDS, F.HAS_STEP, "{key} does not apply to {rule}, whose samples arrive late"),
    ("sampling.spare", F.LIFETIME, '{key} does not go with the objective "lifetime". Use sampling.repair'),
    ("sampling.repair", Without(F.PROBABILISTIC),
        '{key} needs a design that has targets to restore: method = "probabilistic", with target_rate and target_mse'),
    ("sampling.repair", F.MULTI_HOP,
        "{key} cannot recruit sensors for {rule}, whose nodes must know them all beforehand"),
    ("sampling.repair", "report.centralised", "report.centralised would not have the samples of {key}. Leave one out"),
    ("sampling.spare", F.LIMITED, "sampling.spare cannot go with cost, budget or min_distance"),
    ("sampling.spare", "signal.noise_covariance", "sampling.spare does not apply with signal.noise_covariance"),
    ("sampling.spare", "basis.prior", F.DESIGNED, Without(F.FOR_PRIOR),
        'with basis.prior, sampling.spare designs a set only with method = "greedy" and criterion = "A"'),
    ("basis.learn_at", Without(F.SENSORS_KNOWN),
        'basis.learn_at = "sensors" needs sensors that are known before the design. Name them in sampling.nodes with '
        'method = "given", or name the present ones in sampling.include'),
    ("sampling.adaptive", F.HAS_SINK,
        "sampling.adaptive needs an estimate at each node, and with {rule} only the sink has one"),
    # Radios
    ("run.measures", "radio", F.MEASURE_NAMED_AS_RADIO,
        "run.measures: with a radio, {measure!r} is one of netsim's own figures. Rename it"),
    (F.LIFETIME, AnyOf(Without("radio"), Without(F.DIFFUSES)),
        'sampling.objective = "lifetime" needs a diffusion rule such as atc, and a [radio], '
        'for example with profile = "cc2420"'),
    (F.LIFETIME, AnyOf("algorithm.exchanges", "network.period"),
        'sampling.objective = "lifetime" designs for one exchange a round, on links that are drawn anew in each. '
        "Leave algorithm.exchanges and network.period at 1"),
    ("radio.retries", "radio.broadcast",
        "radio: retries cannot go with broadcast, as nobody acknowledges a broadcast frame. "
        "Set retries = 0, or broadcast = false"),
    ("radio.retries", F.ONE_WAY_LINKS,
        "radio.retries needs every link in both directions, for the acknowledgements. "
        "Set retries = 0, or network.directed = false"),
    # Clocks
    ("clocks", F.LIVE, f"{_LIVE} has real clocks, and so no [clocks]. Leave one of them out"),
    ("clocks.wait", Without(F.IN_NETWORK), "clocks.wait is for nodes with neighbours, and with {rule} they have none"),
    (_UNEVEN, F.MULTI_HOP,
        "clocks: {rule} counts its hops in exchanges that all nodes make together, so it needs clocks.wait = true"),
    ("run.measures", "clocks", F.MEASURE_NAMED_AS_SECONDS,
        "run.measures: with clocks, 'simulated_seconds' is one of netsim's own figures. Rename it"),
    # Live runs
    (F.LIVE, "sweep", f"{_LIVE} cannot be a sweep. Run it once, and sweep over its replay"),
    (F.LIVE, F.SPLIT_BY_TRIALS, f'{_LIVE} sends real messages between the nodes, so run.split must be "nodes"'),
    (F.LIVE, "algorithm.exchanges", f"{_LIVE} has one exchange a round. Leave algorithm.exchanges at 1"),
    (F.LIVE, Without(F.IN_NETWORK), f"{_LIVE} needs an in-network algorithm, not {{rule}}"),
    (F.LIVE, F.MULTI_HOP, f"{_LIVE} cannot run {{rule}}. Run it with a live run's trace as a fault"),
    (F.LIVE, "radio", f"{_LIVE} has a real network, and so no [radio]. Add the radio to its replay"),
)

# Each message completes "KEY has no effect ...". Where several rows name one key, the last gives the reason.
_NO_EFFECT = _rows(
    Effect.NO_EFFECT,
    (AnyOf("algorithm.step", "algorithm.normalise", "algorithm.decay"), Without(F.HAS_STEP),
        "with {rule}, which has no step"),
    ("algorithm.forgetting", Without(F.FORGETS), "with {rule}"),
    ("algorithm.forgetting", F.FORGETS, F.FORGETTING_IN_OPTIONS, "beside algorithm.options.forgetting"),
    ("algorithm.sink", Without(F.HAS_SINK), "with {rule}, which has no sink"),
    ("algorithm.start", F.BATCH, "with {rule}, which takes each round on its own"),
    ("network.trim", Without(F.TRIMS), "without the trimmed mean or clipped gossip"),
    ("network.weights", Without(F.DEFENCE), "with a combination that names its own"),
    ("network.combination", F.OWN_COMBINATION, "with {rule}, which has its own"),
    ("network.reuse_last", F.MULTI_HOP, "with {rule}"),
    ("network.combination", F.MULTI_HOP, AnyOf(F.FORWARDS, F.DEFENCE),
        "with {rule}, which reads each message by itself"),
    ("network.period", Without(F.SWITCHES), Without("network.availability"), "without switch or availability"),
    (AnyOf("network.edge_kernel", F.LINK_WEIGHTS), "as links have no weights of their own"),
    ("signal.jump", Without("signal.jump_every"), "without signal.jump_every"),
    (AnyOf("signal.cluster_spread", "signal.cluster_targets"), Without("signal.clusters"), "without signal.clusters"),
    ("signal.ignore", Without("signal.file"), "without a recording"),
    ("signal.noise_variance", "signal.noise_covariance", "beside signal.noise_covariance"),
    ("signal.noise_variance", "basis.prior", "with basis.prior, which learns it from the readings"),
    ("basis.shift", AnyOf("basis.learn", "basis.file"), "on a basis that is not the graph's"),
    ("sampling.under_faults", Without(F.PROBABILISTIC), AnyOf(Without(F.HAS_STEP), Without(F.AUTO_STEP)),
        'without method = "probabilistic" or algorithm.step = "auto"'),
    ("sampling.criterion", "sampling.spare", "with sampling.spare, which goes by the worst BLUE MSE"),
    ("report.useful_mse", Without("radio.battery"), "without radio.battery"),
    ("run.checkpoint_every", F.LIVE, "in a live run, which keeps no checkpoints"),
    ("sampling.cost", Without("sampling.budget"), Without(F.SPARSE), "on the choice without sampling.budget"),
    ("algorithm.max_step", Without(F.OPTIMISES_STEPS), 'without "steps" in sampling.optimise'),
    ("sampling.max_samples", F.PROBABILISTIC, AnyOf(Without(F.JOINT), F.LIFETIME), "with this objective"),
    ("study", Without("variants"), "without [[variants]]"),
    ("network.reach", Without("network.add_links"), "without network.add_links"),
    ("sampling.include", F.SAMPLES_ALL, 'with method = "all"'),
    (F.KEYS_OF_OTHER_METHODS, 'with method = "{method}"'),
    (AnyOf("algorithm.exchanges", "algorithm.trigger", "clocks.latency", F.KEYS_OF_MESSAGES), Without(F.IN_NETWORK),
        "with {rule}, which sends no messages"),
)

_WARNINGS = _rows(
    Effect.WARNING,
    (F.FILTER, "signal.jump_every",
        "The filter knows of the signal's drift but not of its jumps, after which its bands are too narrow."),
    (F.FILTER, F.IN_NETWORK, Without(F.MULTI_HOP), F.DEFENCE,
        "A robust combination throws away the terms of the few nodes that sample, which the filter needs."),
    (F.FILTER, F.IN_NETWORK, Without(F.MULTI_HOP), F.DELAY, "algorithm.exchanges",
        "Under a delay, each further exchange mixes in more old messages. One exchange may do better."),
    ("algorithm.decay", F.PROBABILISTIC,
        "The design meets its targets at the first step, and not once that has decayed."),
    (_UNEVEN, F.PROBABILISTIC, Without("sampling.under_faults"),
        "The design is for nodes that all act in every round, without latency. With these clocks it may miss its "
        "targets."),
    (_UNEVEN, F.ONE_PARTNER, F.IN_NETWORK,
        "{rule} uses a message only if it comes from the partner of that round, so it uses few if the periods differ "
        "or there is a latency."),
    (_UNEVEN, F.IN_NETWORK, F.SWITCHES,
        "With clocks, a message is used only if the network has its link both when it is sent and when its receiver "
        "acts. Unless network.period is well above the periods and the latency in rounds, few or none may be."),
    (F.OWN_CLOCKS, "algorithm.decay", F.HAS_STEP,
        "algorithm.decay counts rounds of clocks.resolution, and not a node's own acts. Scale its after with them."),
    (F.HEAVY_TAILS,
        "Noise without a variance reaches the estimates, so the MSE has no mean to settle on, and no confidence "
        "interval. Set algorithm.clip to bound it."),
    (F.NEEDS_EVERY_MESSAGE, F.IN_NETWORK, AnyOf(F.LOSES_MESSAGES, F.LIVE, F.DELAY, F.OWN_CLOCKS),
        "{rule} does not tolerate loss or delay: its correction assumes that every message arrives in its round, and "
        "otherwise the error may be biased or grow without bound."),
    (F.ONE_PARTNER, F.IN_NETWORK, "algorithm.exchanges",
        "algorithm.exchanges has no effect on what {rule} learns, apart from repeating lost messages: a node keeps its "
        "partner for the whole round. Each exchange is still sent and counted."),
    ("algorithm.trigger", F.IN_NETWORK, Without("network.reuse_last"),
        AnyOf(F.LOSES_MESSAGES, F.LIVE, F.ONE_PARTNER, F.OWN_CLOCKS),
        "algorithm.trigger also makes a node reuse a neighbour's last message when one is lost, which changes the "
        "result by itself. For a like comparison, set network.reuse_last the same with and without the trigger."),
)

_NO_THEORY_AT_ALL = Effect.NO_THEORY | Effect.NO_FAULT_FREE_THEORY
_NO_THEORY = [
    *_rows(
        _NO_THEORY_AT_ALL,
        ("signal.file", "the signal is a recording"),
        ("signal.kind", "the signal is your own process"),
    ),
    *_rows(
        Effect.NO_THEORY,
        (F.BATCH, F.EXACT_RULE, Without(F.COVERED_RULE), "there is none for {rule} under faults or drift"),
        (Without(F.COVERED_RULE), "there is none for {rule}"),
    ),
    *_rows(
        _NO_THEORY_AT_ALL,
        ("signal.jump_every", "the signal jumps"),
        ("sampling.adaptive", "the sampling adapts"),
        ("algorithm.clip", "the error is clipped"),
        ("algorithm.decay", F.HAS_STEP, "the step decays"),
        (F.OWN_CLOCKS, "the nodes act on their own clocks"),
        (F.RANDOM_LATENCY, "the latency is random"),
    ),
    *_rows(
        Effect.NO_THEORY,
        (F.IN_NETWORK, AnyOf(F.OWN_COMBINATION, F.DEFENCE), "the combination is not a weighted sum"),
        (F.IN_NETWORK, "algorithm.trigger", "under a trigger, what is sent depends on the estimates"),
        (F.IN_NETWORK, F.REUSES_LAST, "faults", "a node reuses its neighbours' last messages"),
        (F.LATENCY, AnyOf("faults", F.SWITCHES, "network.availability", F.REUSES_LAST),
            "a latency is covered only on fixed links without faults; a delay fault in its place has more"),
        (F.INVERTS_SAMPLES, F.NO_FORGETTING, "without forgetting, rls has no steady state"),
        (F.BIAS, "basis.distributed", "a bias acts in the nodes' own basis, which is not known before the run"),
        (F.LIVE, F.REPAIRED_CRASH, "a live run's repairs come at no fixed round"),
        ("sampling.repair", F.SLEEP, "under sleep, the repairs are random"),
        (F.DELAYED_SLEEPER, "a delayed message is not independent of its sender's sleep"),
        (F.IN_NETWORK, "network.availability", "network.period",
            "links that come and go for several rounds at a time are not independent"),
        (F.IN_NETWORK, "algorithm.exchanges", AnyOf(F.SLEEP, F.FIXED_DELAY, "network.availability"),
            "several exchanges are not covered together with sleep, a delay or availability"),
        (F.INVERTS_SAMPLES, AnyOf(F.SLEEP, F.RANDOM_SET), "the set of samples is random"),
        ("signal.regressors", F.INVERTS_SAMPLES, "with regressors there is none for {rule}"),
        ("signal.regressors", "algorithm.normalise", F.HAS_STEP, "with regressors there is none for a normalised step"),
        ("signal.regressors", F.SLEEP, "with regressors there is none for sleep"),
        ("signal.regressors", F.SCALED_SAMPLES, "with regressors there is none for a sensor that is stuck or scaled"),
        (F.SEVERAL_TARGETS, Without(F.IN_NETWORK), "one central estimate cannot follow several clusters' targets"),
        (F.SEVERAL_TARGETS, AnyOf(F.SCALED_SAMPLES, F.SCALED_MESSAGES),
            "with clusters there is none for a fault that scales or replaces values"),
    ),
    *_rows(_NO_THEORY_AT_ALL, (Without(F.RECOVERABLE), "the samples cannot recover the signal")),
    *_rows(
        Effect.NO_FAULT_FREE_THEORY,
        ("signal.drift", "the signal moves"),
        (F.LATENCY, "the messages have a latency"),
        (AnyOf("signal.regressors", "signal.clusters"), "the nodes have regressors, or targets of their own"),
        (Without(F.EXACT_RULE), "there is none for {rule}"),
        (F.OUT_OF_BAND, Without(F.BATCH), "the signal is not wholly in the band"),
        (F.RANDOM_SET, F.BATCH, "the set of samples is random"),
    ),
]

_NO_PREDICTED_ENERGY = _rows(
    Effect.NO_PREDICTED_ENERGY,
    (Without(F.STATES_WIDTH), Without(F.FORWARDS), "{rule} does not state its message_width"),
    ("algorithm.trigger", "under a trigger, what is sent depends on the estimates"),
    ("sampling.adaptive", AnyOf(F.FORWARDS, F.SAMPLES_COST), "the sampling adapts"),
    ("sampling.repair", F.LOSES_MESSAGES, "the repairs change who samples"),
    (F.OWN_CLOCKS, "the nodes act on their own clocks"),
    (F.COMPRESSES, "the size of a message depends on its numbers"),
    (F.FORWARDS, F.LINKS_MAY_FAIL, "what a node forwards depends on what is lost"),
    (F.FORWARDS, F.UNEVEN_DELAY, "what a node forwards depends on the delays"),
)

# The keys that the fused implementation allows, by their tables. Any other key turns it off, and so does a new one
# until it is listed here. "*" is for a table that has done its work before the first round.
_READING = (
    "encoding decimal sheet variable column header layout member delimiter header_line time_column node_column "
    "zone_column x_column y_column"
)
_LINKS = (
    "name file points generator nodes degree probability columns radius neighbours geographic edge_weight edge_kernel "
    f"directed largest_component signal_on fill_triangles delivery min_delivery hops {_READING}"
)
FUSED_KEYS = {
    table: keys.split()
    for table, keys in {
        "format": "", "seed": "", "faults": "", "sweep": "", "graph": "*", "basis": "*", "report": "*",
        "requirements": "", "stress": "*", "variants": "", "study": "*", "clocks": "*",
        "signal": f"coefficients values file published_at ignore missing match nodes_in interval time_format where "
            "hold drift jump jump_every complex noise_variance added_noise_variance cluster_spread "
            f"cluster_targets {_READING}",
        "sampling": "method nodes size criterion target_rate target_mse max_probability probability include exclude "
            "polish require_recovery under_faults spare options objective cost budget min_distance optimise "
            "max_samples stored_design unforeseen",
        "network": f"switch period availability combination weights trim reuse_last options add_links reach {_LINKS}",
        "algorithm": "kind step normalise clip forgetting start options sink max_step",
        "run": "rounds trials first_trial actors split implementation checkpoint_every patience theory_seconds "
            "cluster_wait",
    }.items()
}
# The values of those keys that it does not allow
_NOT_FUSED = _rows(
    Effect.NOT_FUSED,
    (Without(F.FUSED_RULE), "only netsim's own ATC and CTA have a fused copy"),
    (AnyOf(F.DEFENCE, F.SWITCHES), "the weights must be fixed"),
    (F.REUSES_LAST, "no message is stored"),
    (F.UNFUSED_FAULT, "a fault may silence nodes and drop or delay messages, or else falsify them"),
    (F.LONG_DELAY, "the kernel tells no more ages apart"),
    (_UNEVEN, F.DELAYING_FAULT, "a message is made late in only one way"),
    (F.SEVERAL_SHARDS, AnyOf(F.MORE_THAN_LOSS, *_MOVES.terms, *_UNEVEN.terms),
        "between actors, only losses are drawn beforehand"),
)

_OWN_PASS = _rows(
    Effect.OWN_PASS,
    (AnyOf(Without(F.IN_NETWORK), F.MULTI_HOP, F.LIVE, "basis.distributed"), "only the usual round is shared"),
    ("radio", "the energy is not kept apart for groups of trials"),
    (_UNEVEN, "the ages of messages are not kept apart for groups of trials"),
    ("run.checkpoint_every", "a pass keeps no checkpoints"),
    ("sampling.repair", "its rounds wait for the coordinator"),
    (F.RESTARTS_NODES, "a node restarts in all trials at once"),
    (F.USERS_CODE, "it might mix one trial with another"),
)
# fmt: on

ROWS = [*_REFUSED, *_NO_EFFECT, *_WARNINGS, *_NO_THEORY, *_NO_PREDICTED_ENERGY, *_NOT_FUSED, *_OWN_PASS]
