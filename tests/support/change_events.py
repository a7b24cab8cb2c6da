"""Change events as Debezium writes them."""

SECOND = 1_700_000_000_000  # in milliseconds


def change(op, before=None, after=None, at=SECOND, read_at=SECOND + 500):
    source = {"connector": "postgresql", "table": "customers", "ts_ms": at}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": read_at}


def create(id_, name, **more):
    return change("c", None, {"id": id_, "name": name}, **more)


def delete(id_, **more):
    """As without REPLICA IDENTITY FULL, with stand-ins for the columns outside the key."""
    return change("d", {"id": id_, "name": ""}, **more)


def enveloped(payload, *fields):
    """With the schema of a change to a row of these fields, or of a flat row."""
    schema = {"type": "struct", "fields": list(fields)}
    if payload and "op" in payload:
        schema = {"type": "struct", "fields": [schema | {"field": f} for f in ("before", "after")]}
    return {"schema": schema, "payload": payload}


#: Events that are about no row.
OTHER_EVENTS = [
    {"ts_ms": SECOND},
    {"status": "BEGIN", "id": "730:22", "event_count": None, "data_collections": None, "ts_ms": 1},
    {"status": "END", "id": "730:23", "event_count": 1, "data_collections": [{"event_count": 1}]},
    {"source": {"ts_ms": 1}, "databaseName": "shop", "ddl": "DROP TABLE a", "tableChanges": []},
    {"op": "m", "source": {"ts_ms": 1}, "message": {"prefix": "a", "content": "Yg=="}},
]
