"""The load on a job in the fault test: producers that never pause, and busy cores."""

import contextlib
import itertools
import json
import os
import random
import subprocess
import sys
import threading
import time

from support.kafka import TIMEOUT

PAIRS_A_SECOND = 50
PAIRS_PER_CHANGE = 4


class Traffic:
    """Writes each record to both topics, under random keys. Now and then a message is bad.

    Other topics get endless changes, under their ids.

    Args:
        columns: Those of the records. No two records share a word.
        changes: For each of the other topics, an iterator of rows.
    """

    def __init__(self, kafka, topics, columns, changes, seed):
        self.pairs = 0
        self.changes = {topic: [] for topic in changes}  # the rows that have been sent
        self._columns, self._changes = columns, changes
        self.bad = set()  # topic, partition and offset
        self._topics, self._rng = topics, random.Random(seed)
        self._producer = kafka.producer(**{"message.timeout.ms": 0})
        self._failures, self._is_over = [], threading.Event()
        self._thread = threading.Thread(target=self._write, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_over.set()
        self._thread.join()

    def stop(self):
        self.__exit__()
        assert self._producer.flush(TIMEOUT) == 0
        assert self._failures == []

    def _write(self):
        rng, began = self._rng, time.monotonic()
        for number in itertools.count():
            if self._is_over.wait(began + number / PAIRS_A_SECOND - time.monotonic()):
                return
            for topic, changes in self._changes.items() if number % PAIRS_PER_CHANGE == 0 else ():
                self.changes[topic].append(row := next(changes))
                self._send(topic, json.dumps(row), False, row["id"])
            for topic in self._topics:
                row = {"id": number} | dict.fromkeys(self._columns, f"thing{number}")
                self._send(topic, json.dumps(row), False)
                if rng.random() < 0.01:
                    self._send(topic, rng.choice([None, "{broken", '{"x": "no id"}']), True)
            self.pairs += 1
            self._producer.poll(0)

    def _send(self, topic, value, is_bad, key=None):
        def delivered(error, message):
            if error:
                self._failures.append(error)
            elif is_bad:
                self.bad.add((topic, message.partition(), message.offset()))

        self._producer.produce(topic, value, key or str(self._rng.random()), on_delivery=delivered)


@contextlib.contextmanager
def busy_cores():
    """One spinning process for each core, until the block ends or this process is gone."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(10**5))"
    spinners = [subprocess.Popen([sys.executable, "-c", spin]) for _ in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()
