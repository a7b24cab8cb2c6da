"""A compacted topic as the reference of a stream."""

import json
import time
from datetime import datetime

import pytest

from support.runs import FREQUENT_CHECKPOINTS, Run, read_lines

pytestmark = pytest.mark.flink

MINUTE = 60_000
FILLERS = 6_000  # more than one fetch, so that the stream's messages arrive before the last of them


def customer(id_, name, city):
    return {"id": id_, "name": name, "address": {"city": city}}


def test_a_compacted_topic_is_loaded_first_and_its_changes_revise_answers(kafka, tmp_path):
    master = kafka.topic("master", 3, {"cleanup.policy": "compact"})
    orders, producer = kafka.topic("orders"), kafka.producer()
    now = int(time.time()) * 1000

    def put(partition, *entries):
        for key, record in entries:
            value = json.dumps(record) if isinstance(record, dict) else record
            producer.produce(master, value, key, partition, timestamp=now - 90 * MINUTE * partition)
        assert producer.flush(60) == 0

    def order(id_, name, minutes_ago):
        sent = now - minutes_ago * MINUTE
        kafka.send(orders, [{"id": id_, "name": name}], timestamp=lambda _: sent)

    order("skipped", "kelvo trading ltd", 70)
    order("x1", "kelvo trading ltd", 50)
    order("x2", "osmere mills", 49)
    kafka.send(orders, [None], timestamp=lambda _: now - 49 * MINUTE)
    put(0, *((f"f{n}", customer(f"f{n}", f"filler{n}", "")) for n in range(FILLERS)))
    put(0, ('{"id": 1}', customer(1, "kelvo trading ltd", "Oslo")))
    put(1, ("m2", customer("m2", "kelvo trading", "Bergen")))  # older than --kafka-start
    put(2, ("m3", customer("m3", "osmere mills", "Turku")), ("m3", None), ("m2", b""))

    start = datetime.fromtimestamp((now - 60 * MINUTE) / 1000).astimezone().isoformat()
    streams = f"master={kafka.url(master)}", f"orders={kafka.url(orders)}"
    options = ["--reference=master", "--best", "--include=address.city", "--attributes=name"]
    options += ["--window=10m", f"--kafka-start={start}", "--idle=1h", "--lateness=1h"]
    options += ["--parallelism=2", "--rejects=rejects.jsonl", *FREQUENT_CHECKPOINTS]
    with Run(tmp_path, *streams, *options) as run:

        def events(count):
            run.wait_for(lambda: run.stdout.read_text().count("\n") >= count, f"event {count}")
            return read_lines(run.stdout)

        first = events(2)[0]
        put(0, ('{"id": 1}', None))
        events(4)
        put(1, ("m2", customer("m2", "osmere mills", "Tromsø")))
        events(7)
        order("x3", "osmere mills", 80)  # behind the others, and still not late
        answers = events(8)
        rejects = read_lines(tmp_path / "rejects.jsonl")

    fields = "event", "right_id", "left_id", "left_address.city", "reason"
    assert [tuple(map(answer.get, fields)) for answer in answers] == [
        ("match", "x1", "1", "Oslo", None),
        ("unmatched", "x2", None, None, None),
        ("expire", "x1", "1", "Oslo", "deleted"),
        ("match", "x1", "m2", "Bergen", None),
        ("expire", "x1", "m2", "Bergen", "replaced"),
        ("match", "x2", "m2", "Tromsø", None),
        ("unmatched", "x1", None, None, None),
        ("match", "x3", "m2", "Tromsø", None),
    ]
    places = [first[f"{side}_{k}"] for side in ("left", "right") for k in ("partition", "offset")]
    assert places == [0, FILLERS, 0, 1]
    times = [datetime.fromisoformat(first[f"{side}_time"]) for side in ("left", "right")]
    assert [1000 * t.timestamp() for t in times] == [now, now - 50 * MINUTE]
    reasons = {(r["topic"], r["partition"], r["offset"]): r["reason"] for r in rejects}
    assert reasons.keys() == {(master, 2, 2), (orders, 0, 3)}
    assert "not JSON" in reasons[master, 2, 2]
    assert "--upsert" in reasons[orders, 0, 3]
