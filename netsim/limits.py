"""Limits on the size of input, well above real use. netsim refuses input that passes one of them."""

from netsim.errors import InputError

GIB = 2**30

NODES = 5_000_000
EDGES = 100_000_000
FILE_BYTES = 1 * GIB
UNPACKED_BYTES = 1 * GIB
SCENARIO_BYTES = 4 * 2**20
NESTING = 64
TABLE_CELLS = 200_000_000
ROUNDS = 100_000_000
EXCHANGES = 1000
MESSAGE_AGE = 100_000  # in rounds, for which clocks may have a message travel and wait
RETRIES = 100
TRIALS = 1_000_000
SWEEP_POINTS = 10_000
PAPER_WIDTHS = (2, 20)  # of a figure: the least and the most, in inches
TRACED_EVENTS = 100_000_000  # in a trace, where an event counts once for each round that it lasts
TRACED_SPAN = 2_000_000_000  # the nodes and links that a trace names × its rounds
DATAGRAM_BYTES = 65_507  # all that UDP carries
REGRESSOR_LENGTH = 4096
FLOW_EDGES = 10_000  # with a kernel, which takes the whole spectrum
KERNEL_NODES = 5000  # with a history or a sensor, for a kernel
KERNEL_ENTRIES = 500_000_000  # those × all the nodes
DESIGNED_NODES = 3000  # for the joint design and for added links, which take dense N × N matrices
ADDED_LINKS = 1000
FAULT_INSTANCES = 1_000_000  # different sets of one fault's numbers
INSPECTED_ROWS = 20_000_000
STATE_BYTES = 64 * GIB


def require_within(amount: float, limit: int, what: str) -> None:
    """Raise an `InputError` if `amount` is above `limit`. The message begins with `what`, the thing counted."""
    if amount > limit:
        raise InputError(f"{what}: {amount:,.0f} is past netsim's limit of {limit:,}.")
