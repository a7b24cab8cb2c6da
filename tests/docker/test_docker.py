"""The checks of docker/ that need no Docker engine."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from support.cluster import Cluster, Job
from support.servers import Process, require
from terids.jobs.connectors.kafka_jar import fetch_jar

DOCKER = Path(__file__).parents[2] / "docker"
ENTRYPOINT = DOCKER / "entrypoint.sh"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


def passes(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_script_passes_shellcheck():
    passes(require("shellcheck"), ENTRYPOINT)


def test_the_dockerfiles_pass_hadolint():
    passes(Path(sys.executable).with_name("hadolint"), *DOCKER.rglob("Dockerfile"))


def test_the_compose_file_follows_the_schema():
    schema = "--builtin-schema=vendor.compose-spec"
    passes(sys.executable, "-m", "check_jsonschema", schema, DOCKER / "compose.yaml")


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


class Containers(Cluster):
    """A cluster run by the image's script with the compose file's options, on local addresses."""

    def _configure(self):
        properties = SERVICES["job"]["environment"]["FLINK_PROPERTIES"]
        options = yaml.safe_load(properties.replace("///data/", f"//{self.folder}/"))
        options |= self._locations | {
            "taskmanager.numberOfTaskSlots": options["parallelism.default"]
        }
        self.env["FLINK_PROPERTIES"] = yaml.safe_dump(options, width=9999)
        self.env["TMPDIR"] = str(self.folder / "tmp")

    def _start(self, role, name, *args):
        command = [ENTRYPOINT, *SERVICES[role]["command"], *args]
        return Process(command, self.folder / f"{name}.out", self.env)

    def run(self, *command):
        done = subprocess.run([ENTRYPOINT, *command], env=self.env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.mark.flink
def test_the_entrypoint_runs_the_example_of_the_readme(kafka, tmp_path):
    fetch_jar()
    names = re.search(r"for topic in (.*);", SERVICES["topics"]["command"][-1])[1].split()
    topics = {name: kafka.topic(name) for name in names}

    def localised(argument):
        argument = argument.replace("=/etc/terids", f"={DOCKER}").replace("=/data", f"={tmp_path}")
        return re.sub(r"kafka://kafka:\d+/(.*)", lambda url: kafka.url(topics[url[1]]), argument)

    command = list(map(localised, SERVICES["job"]["command"]))
    for line, name in re.findall(r"echo '(.*)' \| send (.*)", (DOCKER / "README.md").read_text()):
        kafka.send(topics[name], [json.loads(line)])
    with Containers(tmp_path, taskmanagers=1) as cluster:
        cluster.run(*command)
        assert "already running" in cluster.run(*command)
        (listed,) = cluster.rest("/jobs")["jobs"]
        job = Job(cluster, listed["id"])
        (match,) = job.wait_for(lambda: kafka.read(topics["matches"]), "the match")
        assert (match["left_id"], match["right_id"]) == ("a1", "b7")
        cluster.run("flink", "stop", job.id)
    assert list(tmp_path.glob("state/savepoints/*/_metadata"))
