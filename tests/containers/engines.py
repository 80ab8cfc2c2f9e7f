"""The two engines that can run the Compose file: Docker, and Podman behind its Docker socket."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
IMAGE = "graph-netsim"
BASE = "docker.io/library/python:3.11-slim"

CONTAINERS_CONF = """
[containers]
cgroups = "disabled"
default_ulimits = ["nofile=16384:16384", "nproc=8192:8192"]
[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
[network]
network_backend = "netavark"
"""
# For a new network and mount namespace, with no route out. crun refuses to start beside both versions of cgroups.
IN_PRIVATE = """
ip link set lo up
umount /sys/fs/cgroup/unified 2>/dev/null
exec "$@"
"""


def output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout.strip()


def succeeds(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


class Docker:
    program = ("docker",)
    compose = ("docker", "compose")

    def describe(self):
        return output_of("docker", "--version")

    def build(self, context):
        """Build the image, and return the log."""
        command = ["docker", "build", "--progress=plain", "--tag", IMAGE, context]
        return output_of(*command, stderr=subprocess.STDOUT)

    @contextlib.contextmanager
    def running(self):
        yield


class Podman:
    """Podman as root, with a store of its own in the user's cache, and no way to any registry."""

    def __init__(self):
        if missing := [name for name in ("podman", "docker-compose", "mmdebstrap") if not shutil.which(name)]:
            raise SystemExit(f"No Docker engine answers, and Podman needs {', '.join(missing)}. See CONTRIBUTING.md.")
        if os.geteuid():
            raise SystemExit("No Docker engine answers, and Podman's namespaces need root. See CONTRIBUTING.md.")
        self.store = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "netsim-containers"
        self.store.mkdir(parents=True, exist_ok=True)
        storage = f'[storage]\ndriver = "overlay"\ngraphroot = "{self.store}/root"\nrunroot = "{self.store}/run"\n'
        (self.store / "storage.conf").write_text(storage)
        (self.store / "containers.conf").write_text(CONTAINERS_CONF)
        os.environ["CONTAINERS_CONF"] = str(self.store / "containers.conf")
        os.environ["CONTAINERS_STORAGE_CONF"] = str(self.store / "storage.conf")
        os.environ["BUILDAH_ISOLATION"] = "chroot"
        self.program = ("podman",)
        self.compose = ("docker-compose",)

    def describe(self):
        return f"{output_of('podman', '--version')}, with {output_of('docker-compose', 'version')}"

    def _make_base(self):
        """Stand in for the image of Python with Debian's, and with the wheels and the wget that the build asks for."""
        with tempfile.TemporaryDirectory() as folder:
            wheels, needs, archive = (Path(folder) / name for name in ("wheels", "requirements.txt", "base.tar"))
            needs.write_text(output_of(sys.executable, ROOT / "tools/requirements.py"))
            download = ["download", "--quiet", "--python-version=3.11", "--only-binary=:all:", "--dest", wheels]
            output_of(sys.executable, "-m", "pip", *download, "--requirement", needs)
            hooks = [
                f"copy-in {wheels} /opt",
                'chroot "$1" python3 -m venv /usr/local',
                'printf "[global]\\nno-index = true\\nfind-links = /opt/wheels\\n" > "$1/etc/pip.conf"',
                'rm "$1"/etc/apt/sources.list',
            ]
            options = ["--quiet", "--variant=apt", "--include=python3-venv,wget,passwd"]
            output_of("mmdebstrap", *options, *(f"--customize-hook={hook}" for hook in hooks), "bookworm", archive)
            path = "ENV=PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
            output_of("podman", "import", "--quiet", "--change", path, archive, BASE)

    def build(self, context):
        """Build the image, and return the log."""
        if not succeeds("podman", "image", "exists", BASE):
            self._make_base()
        build = ["podman", "build", "--layers", "--pull=never", "--tag", f"docker.io/library/{IMAGE}", context]
        return output_of("unshare", "--net", "--mount", "sh", "-c", IN_PRIVATE, "-", *build, stderr=subprocess.STDOUT)

    @contextlib.contextmanager
    def running(self):
        """Serve the Docker socket from a private namespace, and run the health checks, as there may be no systemd."""
        socket = self.store / "podman.sock"
        socket.unlink(missing_ok=True)
        os.environ["DOCKER_HOST"] = f"unix://{socket}"
        serve = ["podman", "system", "service", "--time=0", os.environ["DOCKER_HOST"]]
        over = threading.Event()
        with subprocess.Popen(["unshare", "--net", "--mount", "sh", "-c", IN_PRIVATE, "-", *serve]) as service:
            self.program = ("podman", "--url", os.environ["DOCKER_HOST"])
            checks = threading.Thread(target=self._check_health, args=(over,))
            try:
                while not socket.exists() and service.poll() is None:
                    time.sleep(0.1)
                checks.start()
                yield
            finally:
                over.set()
                if checks.is_alive():
                    checks.join()
                service.terminate()
                self.program = ("podman",)

    def _check_health(self, over):
        while not over.wait(3):
            for container in output_of(*self.program, "ps", "--quiet", "--filter=health=starting").split():
                subprocess.run([*self.program, "healthcheck", "run", container], capture_output=True)


def find_engine():
    return Docker() if succeeds("docker", "info") else Podman()
