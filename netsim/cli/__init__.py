"""The command line. It imports nothing heavy until a command needs it."""

import os
import signal
import sys

from netsim.errors import InputError, NetsimError


def _interrupt() -> None:
    raise KeyboardInterrupt


def main() -> None:
    """Run the `netsim` command.

    A `NetsimError` is printed as a message without a traceback. The exit status is then 2 for bad input, or else 1.
    """
    from netsim.cli.commands import app
    from netsim.cli.terminal import DetachableStream, complain
    from netsim.running.interrupts import debounced_handler, termination_signals

    sys.stderr = DetachableStream(sys.stderr)
    handler = debounced_handler(_interrupt)  # so that SIGTERM and SIGHUP clean up as Ctrl-C does
    for number in termination_signals():
        signal.signal(number, handler)
    try:
        app()
    except NetsimError as error:
        complain("error", str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        complain("error", "This machine ran out of memory. Lower the trials or the bandwidth, or use a cluster.")
        sys.exit(1)
    except BrokenPipeError:
        os._exit(1)
