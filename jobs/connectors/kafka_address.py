"""Reads ``kafka://HOST:PORT/TOPIC``."""

import os
import re
from typing import NamedTuple

from terids.core.errors import InputError
from terids.io.sources import Source

_SERVER = r"(?:[A-Za-z0-9._-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\]):([0-9]{1,5})"
_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")


class KafkaAddress(NamedTuple):
    servers: str  # as bootstrap.servers takes them
    topic: str


def is_kafka(location: str) -> bool:
    return Source("", location).kind == "kafka"


def is_directory(location: str) -> bool:
    return Source("", location).kind == "directory"


def parse_address(location: str) -> KafkaAddress:
    """Several brokers may be named, with commas between them.

    >>> parse_address("kafka://one:9092,two:9092/posts")
    KafkaAddress(servers='one:9092,two:9092', topic='posts')
    """
    if "@" in location or "?" in location:  # it may hold a password, so the message omits it
        raise InputError(
            "a Kafka address takes no user, password or options. Put those in a file, and name "
            "it with --kafka-properties."
        )
    servers, _, topic = location.partition("://")[2].partition("/")
    found = [re.fullmatch(_SERVER, server) for server in servers.split(",")]
    if not all(server and 0 < int(server[1]) < 2**16 for server in found):
        raise InputError(f"{location!r} does not name a broker. Write kafka://HOST:PORT/TOPIC.")
    if not _TOPIC.fullmatch(topic) or topic in (".", ".."):
        raise InputError(
            f"{location!r} does not end in a topic. Write kafka://HOST:PORT/TOPIC, the topic in "
            "letters, digits, dots, dashes and underscores."
        )
    return KafkaAddress(servers, topic)


def canonical(location: str) -> str:
    """One spelling for all the names of a topic, a file or a directory."""
    return location if is_kafka(location) else os.path.realpath(location)
