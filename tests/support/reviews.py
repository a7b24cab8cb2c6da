"""Answers the questions of a real `terids review`."""

import re
import subprocess

_QUESTION = re.compile(r"Question (\d+): (\S+?)=(\S+) and (\S+?)=(\S+)")


def answered_review(command, is_same, count=50, **options):
    """Run the command, answer so many questions, and return what it printed.

    Args:
        is_same: Gives the answer for two records, each a stream and an id.
        options: For `subprocess.Popen`.
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes, **options) as review:
        lines = []
        for line in review.stdout:
            lines.append(line)
            if asked := _QUESTION.match(line):
                answer = "yes" if is_same(asked.group(2, 3), asked.group(4, 5)) else "no"
                print(answer if int(asked[1]) <= count else "quit", file=review.stdin, flush=True)
    assert review.returncode == 0, "".join(lines)
    return "".join(lines)
