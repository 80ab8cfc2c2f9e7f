"""The command line. It imports nothing heavy until a command needs it."""

import atexit
import gc
import os
import signal
import sys

from netsim.errors import InputError, NetsimError

_OBJECTS_BETWEEN_COLLECTIONS = 500_000  # Python's default is 700 or 2,000


def _interrupt() -> None:
    raise KeyboardInterrupt


def main() -> None:
    """Run the `netsim` command.

    A `NetsimError` is printed as a message without a traceback. The exit status is then 2 for bad input, or else 1.
    """
    # The libraries make half a million lasting objects. Searching those for garbage, during the imports and again at
    # the exit, would take a third of a short command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)

    from netsim.cli.commands import app
    from netsim.cli.terminal import DetachableStream, complain
    from netsim.running.interrupts import debounced_handler, termination_signals

    sys.stderr = DetachableStream(sys.stderr)
    handler = debounced_handler(_interrupt)  # so that SIGTERM and SIGHUP clean up as Ctrl-C does
    heeds_ctrl_c = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    for number in (*[signal.SIGINT] * heeds_ctrl_c, *termination_signals()):
        signal.signal(number, handler)
    try:
        app()
    except NetsimError as error:
        complain("error", str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        complain("error", "This machine ran out of memory. Lower run.trials, run.rounds or the bandwidth.")
        sys.exit(1)
    except BrokenPipeError:
        os._exit(1)
