"""The job whose files and state are kept in ``tests/format-2``, to prove that they are still read.

It has every type of attribute and every setting that adds to the state. The samples were taken
after the first of two days. To take those of a later format, into a new folder:
``PYTHONPATH=tests python -m support.kept_job FOLDER``.
"""

import contextlib
import importlib
import pkgutil
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import terids
from support.cases import FIRST_SECOND, as_text, write_csv
from support.kafka import Broker
from support.runs import FREQUENT_CHECKPOINTS, Run, drop, read_lines
from support.runs import terids as command
from support.savepoint import blank_out_folder
from support.toy_flink import ToyFlink
from terids.core.envelope import StoredFormat
from terids.io.inputs import Inputs
from terids.io.sources import parse_sources
from terids.jobs.job import Job
from terids.jobs.local.staging import stage_files
from terids.jobs.options import FlinkOptions
from terids.jobs.planning import make_plan

_ROOT = Path(__file__).parents[2]
KEPT = _ROOT / "tests" / "format-2"
_SCRIPTS = "__main__", "submit", "precompile"
STREAMS = "people", "orders"  # the reference first
CONFIG = """\
version = 2
time = "time"
window = { orders = "1h" }
reference = ["people"]
upsert = true
dedupe = true
changelog = true
entities = true
cohesion = 0.3
decisions = "decisions.csv"
include = ["shop"]
partition_by = "shop"
prior = -12
blocking_keys = [["name[:3]"], ["code"]]

[attributes]
born = { type = "date", must_agree = true, evidence = { equal = 1.1, different = -1 } }
code = { type = "code", evidence = { equal = 1.2, different = -1 } }
email = { type = "email", evidence = { equal = 1.3, same_user = 0.6, different = -1 } }
height = { type = "number", evidence = { equal = 1.4, different = -1 } }
notes = { type = "text", stop_words = ["the"], evidence = { equal = 1.5, different = -1 } }
phone = { type = "phone", evidence = { equal = 1.6, typo = 0.7, different = -1 } }
place = { type = "location", evidence = { equal = 1.7, close = 0.8, different = -1 } }
street = { type = "address", evidence = { equal = 1.8, partial = 0.9, different = -1 } }
tags = { type = "list", evidence = { equal = 1.9, overlap = 1.0, different = -1 } }
town = { evidence = { "100%" = 2.0, different = -1 } }

[attributes.name]
type = "name"
idf = true
synonyms = [["william", "bill"]]
evidence = { equal = 3, nickname = 2.5, typo = 2, rarity = 0.1, different = -3 }
"""
NAMES = ["William Venn", "Orla Quill", "Ines Tarbeck", "Joris Kelvo", "Maeve Osmere", "Tam Bodø"]
TOWNS = ["Ayr", "Elgin", "Oban", "Perth", "Troon", "Wick"]


def person(number, id, minute=0, **changes):
    return {
        "id": id,
        "time": FIRST_SECOND + 60 * minute,
        "shop": f"shop {number % 3}",
        "name": NAMES[number],
        "born": f"19{60 + 5 * number}-03-{14 + number}",
        "code": f"K{7919 * (number + 2)}",
        "email": f"{NAMES[number][:3]}{number}@example.org",
        "height": str(120 + 17 * number),
        "notes": f"the {TOWNS[-number]} fair",
        "phone": f"+44 20 7946 0{111 * (number + 1)}",
        "place": f"{50 + number}.5, -4.25",
        "street": f"{number + 2} {TOWNS[number]} Rd",
        "tags": f"tag{number}; tag{number + 10}",
        "town": TOWNS[number],
    } | changes


NEAR = {"name": "Bill Venn", "email": "Wil0@example.net", "phone": "020 7946 0112"}
NEAR |= {"place": "50.5001, -4.25", "street": "Flat 1, 2 Ayr Road", "tags": "tag0; other"}
DAYS = [
    {
        "people": [person(n, f"p{n}") for n in range(6)] + [person(5, "p5", town="Thurso")],
        "orders": [person(1, "a", 1), person(2, "b", 2, town=None), person(3, "c", 3)],
    },
    {
        "people": [person(1, "p1", name="Orla Quil"), {"id": "p2", "__deleted": True}],
        "orders": [
            person(0, "near", 10, **NEAR),
            person(2, "imputed", 11, town=None),
            person(3, "refused", 12),
            person(4, "elsewhere", 13, shop="another"),
            person(4, "vetoed", 14, born="2001-01-01"),
            person(5, "folded", 15, name="Tam Bodo"),
        ],
    },
]
DECISION = {"left_stream": "orders", "left_id": "refused", "right_stream": "people"}
DECISION |= {"right_id": "p3", "label": "no"}


def rows_of(day, stream):
    return list(map(as_text, DAYS[day][stream]))


def options(samples):
    return [f"--config={samples}/config.toml", f"--index={samples}/snapshot.terids"]


def run_day(day, samples, folder):
    """The events of a day on the embedded engine, whose state is in ``folder / "state"``."""
    for name in STREAMS:
        drop(folder, f"{name}.jsonl", rows_of(day, name))
    sources, out = [folder / f"{name}.jsonl" for name in STREAMS], folder / "events.jsonl"
    more = "--engine=embedded", f"--state-dir={folder / 'state'}", f"--out={out}"
    assert command("run", *sources, *options(samples), *more) == 0
    return read_lines(out)


def add_day(day, resolver):
    return [e for name in STREAMS for row in rows_of(day, name) for e in resolver.add(name, row)]


class KafkaJob:
    """The job from Kafka to Kafka, in three key groups."""

    def __init__(self, kafka):
        self._kafka = kafka
        self._topics = {name: kafka.topic(name, suffix="format-2") for name in STREAMS}
        self._out = kafka.topic("events", suffix="format-2")

    def send(self, day, name):
        self._kafka.send(self._topics[name], rows_of(day, name))
        return len(DAYS[day][name])

    def events(self):
        return self._kafka.read(self._out)

    def run_day(self, day, samples, folder, *more):
        arguments = [f"{name}={self._kafka.url(topic)}" for name, topic in self._topics.items()]
        arguments += [*options(samples), f"--out={self._kafka.url(self._out)}", "--key-groups=3"]
        arguments += ["--state-dir=state", "--lateness=0", "--idle=1s", "--ui", *more]
        sent = self.send(day, "people")
        with Run(folder, *arguments, *FREQUENT_CHECKPOINTS) as run:
            job = run.job()
            run.wait_for(lambda: job.metric("records_in") == sent, "the reference")
            sent += self.send(day, "orders")
            run.wait_for(lambda: job.metric("records_in") == sent, "the orders")
            run.stop()


def stored_formats():
    """Every `StoredFormat` whose values can outlive a process, by the name of its sample."""
    packages = terids, terids.index_build, terids.jobs, terids.operators
    names = (m.name for p in packages for m in pkgutil.walk_packages(p.__path__, f"{p.__name__}."))
    modules = [importlib.import_module(n) for n in names if not n.endswith(_SCRIPTS)]
    found = (v for module in modules for v in vars(module).values() if isinstance(v, StoredFormat))
    return {_sample_name(stored): stored for stored in found if stored.kind != "sorted"}


def _sample_name(stored):
    return f"{stored.kind}-{stored.version}".replace(" ", "-")


@contextlib.contextmanager
def _keeping_largest_values(folder):
    largest, pack = {}, StoredFormat.pack

    def packed(stored, content):
        data, name = pack(stored, content), _sample_name(stored)
        largest[name] = max(largest.get(name, b""), data, key=len)
        return data

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(StoredFormat, "pack", packed)
        yield
    folder.mkdir()
    for name in largest.keys() & stored_formats().keys():
        (folder / name).write_bytes(largest[name])


def _take_files(scratch):
    Path("config.toml").write_text(CONFIG)
    write_csv(Path("decisions.csv"), [DECISION])
    whole = [as_text(person(n % 6, f"r{n}")) for n in range(49)]
    towns = [{name: row[name] for name in ("id", "code", "town")} for row in whole[1:]]
    drop(scratch, "archive.jsonl", [whole[0], *towns])
    index = "--config=config.toml", "--out=snapshot.terids"
    assert command("index", scratch / "archive.jsonl", *index) == 0
    run_day(0, ".", scratch)
    shutil.copytree(scratch / "state", "embedded")
    run_day(1, ".", scratch)
    shutil.copy(scratch / "events.jsonl", "second-day.jsonl")
    resolver = terids.Resolver(STREAMS, terids.load_settings("config.toml"), "snapshot.terids")
    add_day(0, resolver)
    resolver.save("resolver")


def _take_tuned():
    lines = (_ROOT / "examples" / "customers.csv").read_text().splitlines(keepends=True)
    Path("tuned").mkdir()
    with contextlib.chdir("tuned"):
        Path("customers.csv").write_text("".join(lines[:240]))
        assert command("tune", "customers.csv", "--dedupe", "--out=config.toml") == 0
        run = "--config=config.toml", "--engine=embedded", "--out=events.jsonl"
        assert command("run", "customers.csv", *run) == 0


def _pass_messages(scratch):
    """Have the operators pack all that they send and store, in this process."""
    settings = terids.load_settings("config.toml")
    sources = parse_sources(f"{name}=kafka://localhost:9092/{name}" for name in STREAMS)
    job = Job(sources, settings, index="snapshot.terids", options=FlinkOptions(key_groups=1))
    plan = make_plan(job, settings)
    plan.outbox = tempfile.mkdtemp(dir=scratch)
    toy = ToyFlink(plan, 0)
    toy.produce([DAYS[0][name] + DAYS[1][name] for name in plan.streams])
    toy.restore(1)
    while not toy.has_read_all():
        toy.heartbeat()
    toy.finish()
    files = Job(parse_sources(str(scratch / f"{name}.jsonl") for name in STREAMS), settings)
    stage_files(files, Inputs(files.sources, settings), Path(plan.outbox), lambda _: None)


def _take_savepoint(scratch):
    folder = shutil.copytree(".", scratch / "flink")
    inline = "--flink=execution.checkpointing.data-inline-threshold=1mb"
    with Broker(scratch / "broker") as kafka:
        KafkaJob(kafka).run_day(0, ".", folder, inline)
    shutil.copytree(folder / "state", "flink", ignore=shutil.ignore_patterns("outbox", "jvm-lock"))
    [metadata] = Path("flink").glob("checkpoints/*/_metadata")
    blank_out_folder(metadata, scratch)


def take(target):
    """Paths are relative to the target, so that no sample names a folder."""
    target.mkdir()
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(target):
        scratch = Path(name)
        _take_files(scratch)
        _take_tuned()
        with _keeping_largest_values(Path("messages")):
            _pass_messages(scratch)
        _take_savepoint(scratch)


if __name__ == "__main__":
    take(Path(sys.argv[1]).absolute())
