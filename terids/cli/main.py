"""The ``terids`` command: finds the subcommand, and turns errors into exit statuses."""

import atexit
import functools
import gc
import importlib
import io
import os
import sys
import warnings
from typing import NoReturn

import click

from terids import __version__
from terids.cli import console
from terids.core.errors import InputError, InputWarning
from terids.io.disk_full import explain_full_disk

# Each subcommand is the ``command`` of the module of that name. A module is imported only when its
# subcommand is used, so that ``terids --help`` stays fast.
COMMANDS = {
    "demo": "Match health-forum posts on Flink, from start to finish.",
    "dedupe": "Give a file back with its duplicate rows marked, or merged.",
    "link": "Give each row of one file its best match in another.",
    "review": "Answer yes or no on doubtful pairs, to improve the matching.",
    "run": "Find the matching records of two or more streams.",
    "score": "Measure matches against the truth: precision, recall, F-score.",
    "tune": "Choose attributes, weights and the threshold, and write a config.",
    "explain": "Say why two records match, or why not.",
    "report": "Write an HTML page on a run: missing values, scores, pairs.",
    "index": "Mine imputation rules from a repository into a snapshot.",
    "rules": "Print the rules of a snapshot.",
    "impute": "Write the likely values of a file's missing attributes.",
    "experiment": "Mask a data set, and compare methods as the paper does.",
    "topics": "Add, remove and list the queries of a running job.",
    "fetch-kafka": "Download Flink's Kafka connector.",
}
#: In seconds, how long a thread that returns from a kernel may have to wait for the GIL.
SWITCH_INTERVAL = 0.0002


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        console.announce_compiling()
        return importlib.import_module(f"terids.cli.{cmd_name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def terids() -> None:
    """Find records that describe the same thing across streams, even with fields missing."""


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run the command, and exit with 0 on success, 2 for bad usage or input, or else 1.

    With TERIDS_DEBUG=1, an error shows its traceback.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is worth a thread pool
    gc.set_threshold(50_000)  # importing Numba makes many objects, and next to no garbage
    sys.setswitchinterval(SWITCH_INTERVAL)
    atexit.register(gc.freeze)  # spares those objects a garbage collection at exit
    with warnings.catch_warnings():
        warnings.showwarning = functools.partial(_show_warning, set())
        warnings.simplefilter("default", InputWarning)
        try:
            with explain_full_disk("the output"):
                status = terids.main(arguments, "terids", standalone_mode=False)
                sys.stdout.flush()
        except click.ClickException as error:
            error.show(usage := io.StringIO())
            console.say(*usage.getvalue().removesuffix("\n").split("\n"))
            status = error.exit_code
        except click.Abort:
            status = _fail("interrupted.", 1)
        except BrokenPipeError:  # exit silently, as Click does on a broken pipe
            status = 1
        except Exception as error:
            if os.environ.get("TERIDS_DEBUG"):
                raise
            status = _fail(_describe(error), 2 if isinstance(error, InputError) else 1)
    _drop_unwritable_output()
    sys.exit(status)


def _drop_unwritable_output() -> None:
    """Discard output that cannot be flushed, or Python would fail on it again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer rows or, with `terids run`, a smaller --window."
    if isinstance(error, InputError | OSError | RuntimeError):
        return str(error)
    return f"{type(error).__name__}: {error}. Set TERIDS_DEBUG=1 to see where."


def _fail(message: str, status: int) -> int:
    console.say(f"terids: {message}")
    return status


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Show each warning once, though a command may open a file several times."""
    if str(message) not in shown:
        shown.add(str(message))
        console.say(f"warning: {message}")
