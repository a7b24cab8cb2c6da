"""PostgreSQL from Debian, and Kafka Connect with Debezium from Maven, both on loopback."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from support.kafka import TIMEOUT, classpath
from support.servers import LOOPBACK, QUICK_JVM, Process, free_port, require

EXAMPLE = Path(__file__).parents[2] / "docker/debezium"


class Postgres:
    """A server with logical decoding, whose user ``postgres`` needs no password."""

    def __init__(self):
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
        self._programs = Path(require("initdb", *debian)).resolve().parent
        self._user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
        self.port = free_port()

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="terids-postgres-"))  # pytest's are private
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if (self._folder / "data/postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--pgdata=data", "--mode=immediate")
        shutil.rmtree(self._folder)

    def execute(self, sql):
        """Run statements, each in a transaction of its own, and return what they print."""
        server = f"--host={LOOPBACK}", f"--port={self.port}", "--username=postgres"
        plain = "--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1"
        return self._run("psql", *server, *plain, text=sql).strip()

    def _start(self):
        if self._user:
            shutil.chown(self._folder, self._user)
        locale = "--encoding=UTF8", "--no-locale"
        self._run("initdb", "data", "--username=postgres", "--auth=trust", "--no-sync", *locale)
        settings = {
            "listen_addresses": LOOPBACK,
            "port": self.port,
            "unix_socket_directories": "",
            "wal_level": "logical",
            "fsync": "off",
        }
        with (self._folder / "data/postgresql.conf").open("a") as file:
            file.writelines(f"{name} = '{value}'\n" for name, value in settings.items())
        self._run("pg_ctl", "start", "--pgdata=data", "--wait", "--log=server.log")

    def _run(self, program, *arguments, text=""):
        done = subprocess.run(
            [self._programs / program, *arguments],
            input=text,
            cwd=self._folder,
            user=self._user,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


class Connect:
    """The worker and the connector of the compose file, on local addresses."""

    def __init__(self, folder, kafka, postgres, prefix):
        self._folder = folder
        self._worker = _properties("worker") | {
            "bootstrap.servers": kafka.address,
            "listeners": f"http://{LOOPBACK}:{free_port()}",
            "offset.storage.file.filename": folder / "offsets",
        }
        self._connector = _properties("connector") | {
            "database.hostname": LOOPBACK,
            "database.port": postgres.port,
            "topic.prefix": prefix,
        }

    def __enter__(self):
        files = {"worker.properties": self._worker, "connector.properties": self._connector}
        for name, properties in files.items():
            (self._folder / name).write_text("".join(f"{k}={v}\n" for k, v in properties.items()))
        java = ["java", "-Xmx512m", *QUICK_JVM, "-classpath", classpath(_artifacts())]
        main = "org.apache.kafka.connect.cli.ConnectStandalone"
        command = [*java, main, *(self._folder / name for name in files)]
        self.process = Process(command, self._folder / "connect.log")
        return self

    def __exit__(self, *_):
        self.process.kill()


def _artifacts():
    dependencies = ElementTree.parse(EXAMPLE / "pom.xml").iter("dependency")
    return tuple(":".join(part.text for part in dependency) for dependency in dependencies)


def _properties(name):
    lines = (EXAMPLE / f"{name}.properties").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if not line.startswith("#"))
