"""Helpers for the broker, the cluster and the browser: ports, processes and polling."""

import contextlib
import os
import random
import shutil
import socket
import subprocess
import time

import psutil
import pytest

LOOPBACK = "127.0.0.1"
# A test's JVM lives for seconds: the optimising compiler and a parallel collector never pay off,
# and verifying the same released jars again takes a second.
QUICK_JVM = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
QUICK_JVM += ["-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"]
# Below the ports that the kernel gives to clients, which could take one while a server restarts.
# Each worker of xdist has ports of its own, for the same reason.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = range(12_000 + _WORKER, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
_ports = iter(random.SystemRandom().sample(_PORTS, len(_PORTS)))


def require(*names):
    """The path of the first of these programs on the PATH. Without one, skip; in CI, fail."""
    for path in filter(None, map(shutil.which, names)):
        return path
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    return give_up(f"{names[0]} is not on the PATH")


def free_port():
    for port in _ports:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind((LOOPBACK, port))
            return port
    raise OSError("no free port on loopback")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_for(condition, what, timeout=180):
    """Poll until ``condition()`` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while True:
        asked = time.monotonic()
        if value := condition():
            return value
        if (now := time.monotonic()) > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(min(0.2 + 2 * (now - asked), 1))  # a costly question slows what it waits for


class Process:
    """A child process whose output is appended to a log file."""

    def __init__(self, command, log, env=None):
        self.log = log
        with log.open("ab") as output:
            self.child = psutil.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=env,
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def check(self):
        """Raise, with the end of the log, if the process has ended."""
        if (status := self.child.poll()) is not None:
            raise RuntimeError(f"ended with status {status}; {self.log}:\n{self.output[-4000:]}")

    def wait_for(self, condition, what, timeout=180):
        """Like `wait_for`, but gives up as soon as the process ends."""
        return wait_for(lambda: condition() or self.check(), what, timeout)

    def descendants(self):
        return self.child.children(recursive=True)

    def kill(self):
        """kill -9 the process and all that it started, as when a machine loses power."""
        if self.child.poll() is None:
            self.child.suspend()
            for process in [*self.descendants(), self.child]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            self.child.wait()


def is_python(process):
    try:
        return process.name().startswith("python")
    except psutil.NoSuchProcess:
        return False
