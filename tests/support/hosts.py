"""Test hosts: network namespaces on a bridge, which lives in an outer namespace. None of them has a route out."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess

import pytest

from tests.support.commands import NETSIM, wait_for


def ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


class Host:
    def __init__(self, namespace, address, folder, token):
        self.namespace, self.address, self.folder = namespace, address, folder
        self.env = {"RAY_AUTH_TOKEN": token}
        # `ip netns exec` gives each command its own mounts, so this names the hosts for that command alone.
        self.prefix = [
            "ip",
            "netns",
            "exec",
            namespace,
            "sh",
            "-c",
            f'mount --bind {folder}/hosts /etc/hosts && exec "$@"',
            "-",
        ]
        self.started = []

    def run(self, *arguments, env=None, program=NETSIM, **options):
        environment = os.environ | self.env | (env or {})
        line = [*self.prefix, *program, *map(str, arguments)]
        return subprocess.run(
            line, capture_output=True, text=True, timeout=300, env=environment, cwd=self.folder, **options
        )

    def start(self, *arguments, until, env=None, program=NETSIM):
        """Start a command that stays in the foreground, and wait until it has printed something."""
        log = self.folder / f"{self.namespace}-{len(self.started)}.log"
        with log.open("w") as file:
            line, environment = [*self.prefix, *program, *arguments], os.environ | self.env | (env or {})
            process = subprocess.Popen(line, stdout=file, stderr=file, env=environment, cwd=self.folder)
        self.started.append(process)
        wait_for(lambda: until in log.read_text() or process.poll() is not None)
        assert until in log.read_text(), log.read_text()
        return log.read_text()

    def pids(self):
        """Only what the tests started lives in the namespace."""
        return [int(pid) for pid in ip("netns", "pids", self.namespace).split()]

    def crash(self):
        for pid in self.pids():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def unplug(self):
        ip("-n", self.namespace, "link", "set", "eth0", "down")

    def stop(self):
        for process in reversed(self.started):
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)

    @contextlib.contextmanager
    def _dropping(self, table, **matches):
        chains = [
            f"chain {hook} {{ type filter hook {hook} priority 0; {match} drop; }}" for hook, match in matches.items()
        ]
        self.run("-f", "-", program=["nft"], input=f"table inet {table} {{\n" + "\n".join(chains) + "\n}\n", check=True)
        try:
            yield
        finally:
            self.run("delete", "table", "inet", table, program=["nft"], check=True)

    @contextlib.contextmanager
    def delaying(self, milliseconds, jitter=0):
        """Delay every frame to and from this host, by vde-switch and vde-wirefilter, as a kernel may lack netem."""
        outer, number = self.namespace.rpartition("-")[0], int(self.address.rpartition(".")[2]) - 1
        near, far, bridge, port = (f"{name}{number}" for name in ("near", "far", "hub", "port"))
        ip("-n", outer, "link", "add", bridge, "up", "type", "bridge")
        for tap, master in ((near, bridge), (far, "switch")):
            ip("-n", outer, "tuntap", "add", tap, "mode", "tap")
            ip("-n", outer, "link", "set", tap, "master", master, "up")
        socket = self.folder / bridge
        with contextlib.ExitStack() as stack:

            def start(*line):
                quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
                command = ["ip", "netns", "exec", outer, *line]  # each would end at the end of its input
                process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, **quiet))
                stack.callback(process.terminate)

            start("vde_switch", "--hub", "--tap", near, "--sock", socket)
            wait_for((socket / "ctl").exists)
            start("wirefilter", "-v", f"{socket}:tap://{far}", "-d", f"{milliseconds}+{jitter}")
            ip("-n", outer, "link", "set", port, "master", bridge)
            stack.callback(ip, "-n", outer, "link", "set", port, "master", "switch")
            yield

    def cut_off(self):
        return self._dropping("cut", input='iifname "eth0"', output='oifname "eth0"')

    def dropping_datagrams(self, percent):
        return self._dropping("lossy", input=f"meta l4proto udp numgen random mod 100 < {percent}")


@contextlib.contextmanager
def make_hosts(names, folder):
    outer, token = f"netsim-{secrets.token_hex(3)}", secrets.token_hex(32)
    if (
        not shutil.which("ip")
        or not shutil.which("nft")
        or subprocess.run(["ip", "netns", "add", outer], capture_output=True).returncode
    ):
        pytest.skip("test hosts need iproute2, nftables and the privilege to make network namespaces")
    hosts = [Host(f"{outer}-{name}", f"192.0.2.{number}", folder, token) for number, name in enumerate(names, 1)]
    lines = ["127.0.0.1 localhost", *(f"{host.address} {name}" for host, name in zip(hosts, names, strict=True))]
    (folder / "hosts").write_text("\n".join(lines) + "\n")
    made = []
    try:
        ip("-n", outer, "link", "add", "switch", "up", "type", "bridge")
        for number, host in enumerate(hosts):
            ip("netns", "add", host.namespace)
            made.append(host)
            ip(
                "-n",
                outer,
                "link",
                "add",
                f"port{number}",
                "type",
                "veth",
                "peer",
                "name",
                "eth0",
                "netns",
                host.namespace,
            )
            ip("-n", outer, "link", "set", f"port{number}", "master", "switch", "up")
            ip("-n", host.namespace, "address", "add", f"{host.address}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                ip("-n", host.namespace, "link", "set", device, "up")
        yield hosts
    finally:
        for host in reversed(made):
            host.stop()
            host.crash()
            ip("netns", "delete", host.namespace)
        ip("netns", "delete", outer)


class SharedCluster:
    """A cluster that tests share, as it is slow to start. After a test that spoils it, the next gets a new one."""

    def __init__(self, start):
        """`start` makes a context manager that gives the hosts."""
        self._start, self._stack, self._hosts = start, contextlib.ExitStack(), None

    def hosts(self):
        if self._hosts is None:
            self._hosts = self._stack.enter_context(self._start())
        return self._hosts

    def close(self):
        self._hosts = None
        self._stack.close()

    def lend(self, request):
        """The body of a fixture that gives the hosts to one test."""
        yield self.hosts()
        if request.node.get_closest_marker("spoils_cluster"):
            self.close()
