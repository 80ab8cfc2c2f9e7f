"""The script that Ray runs to start a worker process. It asks the fork server to fork one, which is faster.

If that fails, it runs Ray's own start-up script. It runs once for every actor, so it imports next to nothing.
"""

import _socket
import marshal
import os
import sys

SOCKET_VARIABLE = "NETSIM_FORK_SOCKET"  # holds the path of the fork server's socket
SETUP_WORKER_VARIABLE = "NETSIM_SETUP_WORKER"  # holds the path of Ray's own script for starting a worker
SLOW_SUFFIX = ".slow"  # added to the socket's name while the server does not answer
_TIMEOUT_SECONDS = 20.0  # for the server's imports. The raylet waits 60 for a worker.
_CONTEXT_FLAG = "--serialized-runtime-env-context="


def _forkable_arguments(arguments: list[str]) -> list[str] | None:
    """Return the command line for a forked worker: `arguments` without Ray's language and runtime_env flags.

    Returns None if the worker cannot be forked, as it is not Ray's plain Python worker or needs a runtime_env.
    """
    special = any(each.startswith(_CONTEXT_FLAG) and each != _CONTEXT_FLAG + "{}" for each in arguments)
    if special or "--language=PYTHON" not in arguments or not arguments[0].endswith("default_worker.py"):
        return None
    return [each for each in arguments if not each.startswith((_CONTEXT_FLAG, "--language="))]


def _request_fork(path: str, arguments: list[str]) -> bool:
    """Ask the fork server, whose socket is at `path`, for a worker, and return whether one started.

    The worker is sent `arguments`, and this process's environment and standard streams. On a time-out the socket is
    renamed, so that later requests fail at once, and TimeoutError is raised.
    """
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.settimeout(_TIMEOUT_SECONDS)
        connection.connect(path)
        connection.recv(1)  # only then ask, so that a server that comes too late starts no second worker
        streams = b"".join(number.to_bytes(4, sys.byteorder) for number in range(3))
        connection.sendmsg([b"?"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        connection.sendall(marshal.dumps((arguments, dict(os.environ))))
        connection.shutdown(_socket.SHUT_WR)
        return bool(connection.recv(1))
    except TimeoutError:
        # Hide the socket, so that later stubs need not wait too. The server renames it back.
        os.rename(path, path + SLOW_SUFFIX)  # noqa: PTH104
        raise
    finally:
        connection.close()


def main() -> None:
    """Exit once the server has forked a worker; failing that, run Ray's own start-up script in this process."""
    try:
        arguments = _forkable_arguments(sys.argv[1:])
        if arguments and _request_fork(os.environ.get(SOCKET_VARIABLE, ""), arguments):
            os._exit(0)
    except OSError:
        pass
    os.execv(sys.executable, [sys.executable, os.environ[SETUP_WORKER_VARIABLE], *sys.argv[1:]])


if __name__ == "__main__":
    main()
