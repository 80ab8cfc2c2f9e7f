"""What the raylet starts in place of a worker. It asks the fork server for one, or else becomes one the usual way.

It runs once for every actor, so it imports next to nothing.
"""

import _socket
import marshal
import os
import sys

SOCKET, USUAL_WAY = "NETSIM_FORK_SOCKET", "NETSIM_SETUP_WORKER"  # names in the environment
SLOW = ".slow"
_PATIENCE = 20.0  # seconds, for the server's imports. The raylet waits 60 for a worker.
_CONTEXT = "--serialized-runtime-env-context="


def _plain_worker(arguments: list[str]) -> list[str] | None:
    """A worker's script and arguments, unless it needs another language, interpreter flags or a runtime_env."""
    special = any(each.startswith(_CONTEXT) and each != _CONTEXT + "{}" for each in arguments)
    if special or "--language=PYTHON" not in arguments or not arguments[0].endswith("default_worker.py"):
        return None
    return [each for each in arguments if not each.startswith((_CONTEXT, "--language="))]


def _ask(path: str, arguments: list[str]) -> bool:
    line = _socket.socket(_socket.AF_UNIX)
    try:
        line.settimeout(_PATIENCE)
        line.connect(path)
        line.recv(1)  # only then ask, so that a server that comes too late starts no second worker
        streams = b"".join(number.to_bytes(4, sys.byteorder) for number in range(3))
        line.sendmsg([b"?"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        line.sendall(marshal.dumps((arguments, dict(os.environ))))
        line.shutdown(_socket.SHUT_WR)
        return bool(line.recv(1))
    except TimeoutError:
        os.rename(path, path + SLOW)  # noqa: PTH104  (the next need not wait too; the server undoes it)
        raise
    finally:
        line.close()


def main() -> None:
    try:
        if (arguments := _plain_worker(sys.argv[1:])) and _ask(os.environ.get(SOCKET, ""), arguments):
            os._exit(0)
    except OSError:
        pass
    os.execv(sys.executable, [sys.executable, os.environ[USUAL_WAY], *sys.argv[1:]])


if __name__ == "__main__":
    main()
