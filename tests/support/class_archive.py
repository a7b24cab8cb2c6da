"""Builds an archive of Flink's classes, from which a local run's JVM starts in a third less time.

``make test`` builds it. A JVM ignores an archive that is missing, or is for another Java or Flink.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from support.servers import QUICK_JVM
from terids.jobs.local.jvm import find_java

ARCHIVE = Path(sys.prefix, "flink.jsa")
_IS_USABLE = ARCHIVE.exists() and " " not in str(ARCHIVE)  # PyFlink splits at spaces, even quoted
#: The value of ``JVM_ARGS`` for a test's local run.
JVM_ARGS = " ".join([*QUICK_JVM, *[f"-XX:SharedArchiveFile={ARCHIVE}"] * _IS_USABLE])


def build(folder):
    from pyflink import pyflink_gateway_server as flink

    rows, classes = folder / "rows.csv", folder / "classes"
    rows.write_text("id,name\n1,red fox\n2,red fox\n")
    env = os.environ | {"JVM_ARGS": " ".join([*QUICK_JVM, f"-XX:DumpLoadedClassList={classes}"])}
    run = [sys.executable, "-m", "terids", "run", rows, "--dedupe", f"--out={folder}/out/"]
    subprocess.run(run, env=env, check=True, capture_output=True)
    # The run kills its JVM, which may have been writing a line.
    classes.write_text(classes.read_text().rpartition("\n")[0])
    flink.prepare_environment_variables(env)
    dump = ["-Xshare:dump", "-Xlog:disable", f"-XX:SharedClassListFile={classes}"]
    dump += [f"-XX:SharedArchiveFile={ARCHIVE}", "-classpath", flink.construct_flink_classpath(env)]
    subprocess.run([find_java(), *QUICK_JVM, *dump], check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        build(Path(scratch))
