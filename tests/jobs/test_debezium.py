"""From PostgreSQL through Debezium and Kafka to the job, with the files of docker/debezium."""

import pytest

from support.debezium import EXAMPLE, Connect, Postgres
from support.runs import FREQUENT_CHECKPOINTS, Run

pytestmark = pytest.mark.flink

CHANGES = """
INSERT INTO customers VALUES (3, 'Annie Moss', 'alee@work.example', '1961-04-12');
INSERT INTO customers VALUES (4, 'Raj Patel', 'raj@post.test', '1988-11-30');
UPDATE customers SET visits = 7;
DELETE FROM customers WHERE id = 2;
UPDATE customers SET name = 'Ann Lee', born = '1961-04-12' WHERE id = 4;
UPDATE customers SET id = 40 WHERE id = 4;
UPDATE customers SET name = 'Annie Moss' WHERE id = 40;
"""
PAIRS = [
    ("match", "1", "2", None),
    ("match", "2", "3", None),
    ("expire", "1", "2", "deleted"),
    ("expire", "2", "3", "deleted"),
    ("match", "1", "4", None),
    ("expire", "1", "4", "deleted"),
    ("match", "1", "40", None),
    ("expire", "1", "40", "replaced"),
    ("match", "3", "40", None),
]


def test_changes_in_postgres_become_matches_expiries_and_splits(kafka, tmp_path):
    table, out = kafka.topic("shop", suffix="db.public.customers"), kafka.topic("events")
    arguments = [f"crm={kafka.url(table)}", f"--config={EXAMPLE / 'customers.toml'}"]
    arguments += [f"--out={kafka.url(out)}", "--include=born", "--time=source.ts_ms"]
    arguments += ["--idle=500ms", "--lateness=0", "--strict", *FREQUENT_CHECKPOINTS]

    def pairs():
        events = (event for event in kafka.read(out) if event["event"] in ("match", "expire"))
        return [(e["event"], e["left_id"], e["right_id"], e.get("reason")) for e in events]

    with Run(tmp_path, *arguments) as run, Postgres() as postgres:
        postgres.execute((EXAMPLE / "customers.sql").read_text())
        with Connect(tmp_path, kafka, postgres, prefix="shop-db") as connect:
            connect.process.wait_for(lambda: len(kafka.messages(table)) == 2, "the snapshot")
            postgres.execute(CHANGES)
            connect.process.wait_for(lambda: len(kafka.messages(table)) == 15, "the changes")
        run.wait_for(lambda: PAIRS[-1] in pairs(), "the last match")

    assert pairs() == PAIRS
    events = kafka.read(out)
    assert {event["left_born"] for event in events if event["event"] == "match"} == {"1961-04-12"}
    [split] = [event for event in events if event["event"] == "split"]
    assert (split["entity"], [member["id"] for member in split["members"]]) == ("crm:0", ["3"])
    assert [event for event in events if event["event"] == "match"][-1]["entity"] == split["part"]
