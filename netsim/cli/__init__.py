"""The command line. It imports nothing heavy until a command needs it."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable

from netsim.errors import InputError, NetsimError

_OBJECTS_BETWEEN_COLLECTIONS = 500_000  # Python's default is 700 or 2,000
_INTERRUPTED = 130  # the exit status, as in shells


def _interrupt(number: int) -> None:
    raise KeyboardInterrupt


def _on_signals(act: Callable[[int], None]) -> None:
    """Call `act` on Ctrl-C, SIGTERM and SIGHUP. A Ctrl-C or SIGHUP that this process was started to ignore stays so."""
    from netsim.running.interrupts import debounced_handler, termination_signals

    numbers = termination_signals()
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        numbers.append(signal.SIGINT)
    for number in numbers:
        signal.signal(number, debounced_handler(act))


def main() -> None:
    """Run the `netsim` command.

    A `NetsimError` is printed as a message without a traceback. The exit status is then 2 for bad input, or else 1.
    """
    # The libraries make half a million lasting objects. Searching those for garbage, during the imports and again at
    # the exit, would take a third of a short command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)

    try:
        _run_command()
    except KeyboardInterrupt:  # outside a command, as during the imports
        sys.exit(_INTERRUPTED)
    finally:
        _on_signals(lambda _: os._exit(_INTERRUPTED))  # an exception in Python's exit would only print a traceback


def _run_command() -> None:
    from netsim.cli.commands import app
    from netsim.cli.terminal import DetachableStream, complain

    sys.stderr = DetachableStream(sys.stderr)
    _on_signals(_interrupt)  # so that SIGTERM and SIGHUP clean up as Ctrl-C does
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
