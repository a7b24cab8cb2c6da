"""Events and rejections in the form that the sinks take: a prefix, a tab, and JSON.

For a directory, the prefix names a file and any number of lines follow. For a topic, every line has
a prefix, which is the key of its message.
"""

from collections.abc import Sequence

import msgspec
import pyarrow as pa
from msgspec.structs import replace

from terids.io.event_writers import json_lines
from terids.io.rejects import Rejection

_PAIR_KEY = ["query", "left_stream", "left_id", "right_stream", "right_id"]
_MESSAGE_OVERHEAD = 128  # bytes that Kafka adds to a lone message, at most
_MAX_TEXT_LENGTH = 200  # characters of a text in a rejection


def for_directory(number: int, lines: bytes) -> str:
    """Prefix the lines with a number that rises across restarts, so that the names sort."""
    return f"step{number:015}\t" + lines.decode().removesuffix("\n")


def events_for_topic(
    events: pa.Table, limit: int, references: Sequence[str] = ()
) -> tuple[str, list[Rejection]]:
    """The messages, and a rejection for each event that is larger than the topic takes.

    Events whose order matters share a key, and so a partition: those of one pair or, since any two
    entities may merge, all those of a query that has entities.

    Args:
        references: Under best, the reference streams. The key is then the record that is answered.
    """
    has_entities = "entity" in events.column_names
    keys = json_lines(events.select(_PAIR_KEY[:1] if has_entities else _PAIR_KEY)).split(b"\n")[:-1]
    if references and not has_entities:
        keys = [_key_of_answer(msgspec.json.decode(key), references) for key in keys]
    # A match is sent only if its expiry fits too, which is longer.
    longer = 1 + len(',"reason":"outranked"') * ("reason" in events.column_names)
    lines, rejections = [], []
    for key, value in zip(keys, json_lines(events).split(b"\n")[:-1], strict=True):
        size = len(key) + len(value) + _MESSAGE_OVERHEAD
        size += longer * value.startswith(b'{"event":"match"')
        if size <= limit:
            lines.append(b"%b\t%b" % (key, value))
        else:
            rejections.append(_too_large(msgspec.json.decode(value), size, limit))
    return b"\n".join(lines).decode(), rejections


def rejections_for_topic(rejections: Sequence[Rejection]) -> str:
    """The rejections as messages without keys, shortened to fit any topic."""
    short = (
        replace(r, id=r.id and shorten(r.id), reason=shorten(r.reason, 1000)) for r in rejections
    )
    return "\n".join(f"\t{msgspec.json.encode(rejection).decode()}" for rejection in short)


def shorten(text: str, length: int = _MAX_TEXT_LENGTH) -> str:
    return text if len(text) <= length else f"{text[:length]}…"


def _key_of_answer(pair: dict[str, str], references: Sequence[str]) -> bytes:
    records = [
        {"query": pair["query"], "stream": pair[f"{side}_stream"], "id": pair[f"{side}_id"]}
        for side in ("left", "right")
        if f"{side}_id" in pair and pair[f"{side}_stream"] not in references
    ]
    return msgspec.json.encode(records[0] if len(records) == 1 else pair)


def _too_large(event: dict[str, str], size: int, limit: int) -> Rejection:
    reason = (
        f"has {size:,} bytes, and the topic takes {limit:,}. Raise its max.message.bytes, and "
        "max.request.size in --kafka-properties"
    )
    if event["event"] == "unmatched":
        side = "left" if "left_id" in event else "right"
        stream, id_ = event[f"{side}_stream"], shorten(event[f"{side}_id"])
        return Rejection(stream=stream, id=id_, reason=f"its unmatched event {reason}")
    if "left_id" not in event:
        return Rejection(reason=f"the {event['event']} event of entity {event['entity']} {reason}")
    partner = f"{shorten(event['right_id'])!r} of stream {event['right_stream']!r}"
    reason = f"its {event['event']} event with {partner} {reason}"
    return Rejection(stream=event["left_stream"], id=shorten(event["left_id"]), reason=reason)
