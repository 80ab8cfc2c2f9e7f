"""The features that are more than one key being set. Each value is the feature's name in the manual."""

from enum import Enum, unique


@unique
class Feature(Enum):
    """Something that a scenario has or lacks."""

    # The rule, by its class and its traits
    IN_NETWORK = "an in-network rule"
    DIFFUSES = "a diffusion rule"
    BATCH = "a batch rule"
    MULTI_HOP = "a multi-hop rule"
    FORWARDS = "a rule that forwards samples"
    HAS_SINK = "a rule with a sink"
    HAS_STEP = "a rule with a step"
    NORMALISED = "a normalised rule"
    FORGETS = "a rule that forgets"
    FILTER = "a Kalman filter"
    NEEDS_FIXED_ROWS = "a rule that needs fixed rows"
    COUPLES_CLUSTERS = "a rule that couples clusters"
    OWN_COMBINATION = "a rule with a combination of its own"
    ONE_PARTNER = "a rule with one partner a round"
    NEEDS_EVERY_MESSAGE = "a rule that needs every message"
    STATES_WIDTH = "a rule that states its message's width"
    EXACT_RULE = "a rule that is exactly ATC, LMS or least squares"
    COVERED_RULE = "a rule that the theory under faults covers"
    INVERTS_SAMPLES = "a rule that inverts its samples' rows"
    FUSED_RULE = "a rule with a fused copy"

    # Other settings
    AUTO_STEP = '`algorithm.step = "auto"`'
    NO_FORGETTING = "a forgetting factor of 1"
    FORGETTING_IN_OPTIONS = "`algorithm.options.forgetting`"
    FLOW = '`graph.signal_on = "edges"`'
    DISTANCE_KERNEL = '`basis.kernel = "distance"`'
    RANDOM_WALK_SHIFT = '`basis.shift = "random-walk"`'
    SAMPLES_ALL = '`sampling.method = "all"`'
    SPARSE = '`sampling.method = "sparse"`'
    PROBABILISTIC = '`sampling.method = "probabilistic"`'
    DESIGNED = "a sampling that is designed from the basis"
    FOR_PRIOR = "the greedy design for a prior"
    SENSORS_KNOWN = "sensors that are known before the design"
    LIMITED = "a design with a cost, a budget or a least distance"
    LIFETIME = '`sampling.objective = "lifetime"`'
    JOINT = "a joint design"
    OPTIMISES_STEPS = '"steps" in `sampling.optimise`'
    OPTIMISES_WEIGHTS = '"weights" in `sampling.optimise`'
    LEAST_MSE = '`sampling.objective = "mse"`'
    KEYS_OF_OTHER_METHODS = "a key of another sampling method"
    KEYS_OF_MESSAGES = "a key of `network` or `radio`"
    OWN_NETWORK = "a `network` with a source of its own"
    SWITCHES = "several graphs in `network.switch`"
    MATRIX = "a matrix of weights"
    DEFENCE = "a defence"
    TRIMS = "a combination that trims"
    LINK_WEIGHTS = "`network.edge_weight`"
    REUSES_LAST = "reuse of a neighbour's last message"
    SAMPLES_COST = "a `radio.sample_energy` above 0"
    LIVE = "a live run"
    SPLIT_BY_TRIALS = '`run.split = "trials"`'
    SEVERAL_SHARDS = "nodes that are split among actors"
    USERS_CODE = "your own rule, combination, signal or measure"
    MEASURE_NAMED_AS_RADIO = "a measure with the name of a radio's figure"
    MEASURE_NAMED_AS_SECONDS = "a measure called `simulated_seconds`"

    # Clocks, if the nodes do not wait
    OWN_CLOCKS = "nodes that do not act in every round"
    LATENCY = "a latency"
    RANDOM_LATENCY = "a random latency"

    # Faults
    OUTAGE = "an outage"
    OUTAGE_ON_NODES = "an outage with `nodes`, `links` or `count`"
    OUTAGE_WITH_UPDATE = "an outage with `update_after`"
    MESSAGE_FAULT = "a fault of messages"
    MORE_THAN_LOSS = "a fault that does more than lose messages"
    UNFUSED_FAULT = "a fault that [is never fused](#faults)"
    RESTARTS_NODES = "a trace, or a fault after which nodes have lost their state"
    LONG_DELAY = "messages that may be more than 62 rounds old"
    LOSES_MESSAGES = "lost messages, or nodes that are down"
    DELAY = "a delay"
    DELAYING_FAULT = "a fault that delays"
    UNEVEN_DELAY = "a delay that is random, or only on some links"
    COMPRESSES = "a fault that compresses messages"
    HEAVY_TAILS = "noise without a variance, and nothing that bounds it"
    BIAS = "a fault that adds a bias to messages"

    # What only the files, or the design, can tell
    COMPLEX = "complex values"
    DIRECTED_GRAPH = "a directed graph"
    SEVERAL_TARGETS = "several clusters"
    ONE_WAY_LINKS = "links in one direction only"
    LINKS_MAY_FAIL = "links that may deliver nothing"
    RECOVERABLE = "samples that can recover the signal"
    REPAIRED_CRASH = "a crash that `sampling.repair` answers"
    OUT_OF_BAND = "a signal that is not wholly in the band"
    RANDOM_SET = "a random set of samples"

    # The faults of one round, as the theory sees them
    SLEEP = "nodes that are down at random"
    FIXED_DELAY = "a fixed delay"
    DELAYED_SLEEPER = "a delay on the links out of a node that sleeps"
    SCALED_SAMPLES = "a sensor that is stuck or scaled"
    SCALED_MESSAGES = "messages that are scaled or replaced"
