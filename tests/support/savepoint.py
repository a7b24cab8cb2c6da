"""The job whose savepoint release 1 left in ``jobs/format-1``, and how that was taken.

``PYTHONPATH=tests python -m support.savepoint FOLDER`` takes one with the present code.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from support.runs import Run, drop, terids


def post(time, id, symptom, diagnosis):
    return {"time": time, "id": id, "symptom": symptom, "diagnosis": diagnosis}


REPOSITORY = [
    post(0, f"{diagnosis}{n}", symptom, diagnosis)
    for symptom, diagnosis in [("fever cough", "flu"), ("thirst fatigue", "diabetes")]
    for n in range(8)
]
BEFORE = {
    "a": [post(1, "a1", "fever cough", None), post(2, "a2", "thirst fatigue", "diabetes")],
    "b": [post(1, "b1", "fever cough", "flu"), post(9, "held", "thirst fatigue", None)],
}
OPTIONS = ["a/", "b/", "--attributes=symptom,diagnosis", "--time=time", "--time-format=seconds"]
OPTIONS += ["--window=2", "--changelog", "--lateness=0", "--idle=1h", "--control=queries"]


def take(target):
    with tempfile.TemporaryDirectory() as scratch:
        folder, index = Path(scratch), target / "index.terids"
        target.mkdir()
        drop(folder, "archive.jsonl", REPOSITORY)
        assert terids("index", folder / "archive.jsonl", OPTIONS[2], "--out", index) == 0
        assert terids("topics", "add", "sugar", "diabetes", "--control", folder / "queries") == 0
        for name, rows in BEFORE.items():
            drop(folder / name, "before.jsonl", rows)
        with Run(folder, *OPTIONS, "--index", index, "--parallelism=2", "--state-dir=s") as run:
            run.wait_for(run.stdout.read_text, "the first match")
            run.stop()
        shutil.copytree(next(folder.glob("s/checkpoints/savepoint-*")), target / "savepoint")
    blank_out_folder(target / "savepoint" / "_metadata", folder)


def blank_out_folder(metadata, folder):
    """Flink labels each piece of state with a path that it never opens."""
    path = bytes(folder)
    metadata.write_bytes(metadata.read_bytes().replace(path, b"/".ljust(len(path), b"x")))


if __name__ == "__main__":
    take(Path(sys.argv[1]).absolute())
