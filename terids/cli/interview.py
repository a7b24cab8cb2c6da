"""The dialogue of ``terids review``: shows a pair, takes an answer, and saves it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from rich.console import Console
from rich.text import Text

from terids.cli.answer_file import LABELS, AnswerFile, Answers, UnusableAnswer
from terids.cli.console import printable
from terids.cli.keyboard import is_interactive, typed_words
from terids.cli.side_by_side import terminal, whole_records
from terids.explain.differences import Difference
from terids.io.pair_files import Pair
from terids.tuning.questions import Questions

ENOUGH = 50  # answers

_LONGEST = 300  # characters of a value that are shown unasked
_SHORTER = 200, 140, 100, 60  # the same, where the question would not fit on the screen
_OTHER_LINES = 6  # of a question, beside its table: the title, the tally and the keys, wrapped
_ANSWERS = {word: answer for answer, word in LABELS.items()}


class Interview:
    """Asks until the person quits, the input ends, or no question is left."""

    def __init__(
        self,
        questions: Questions,
        differences_of: Callable[[Pair], list[Difference]],
        file: AnswerFile,
    ) -> None:
        self._questions, self._differences_of, self._file = questions, differences_of, file
        self._skipped: Answers = {}  # pairs whose answers could not be saved

    def run(self) -> None:
        with typed_words() as words:
            pair = self._next()
            while (word := self._ask(pair, words)) != "quit":
                if word == "back":
                    pair = self._undo() or pair
                elif pair is not None:
                    self._save(pair, _ANSWERS[word])
                    pair = self._next()

    def _next(self) -> Pair | None:
        return self._questions.next(self._skipped | self._file.answers())

    def _ask(self, pair: Pair | None, words: Iterator[str]) -> str:
        """Show a pair, and return the word that is typed. The last answer can still be undone."""
        if pair is None:
            _print("No question is left.")
            if not self._file.can_undo or not is_interactive():
                return "quit"
            return _prompt("[b]ack, [q]uit", (word for word in words if word in ("back", "quit")))
        word = self._prompt_for(pair, _LONGEST, words)
        while word == "more":
            word = self._prompt_for(pair, None, words)
        return word

    def _prompt_for(self, pair: Pair, longest: int | None, words: Iterator[str]) -> str:
        answers, rows, out = self._file.answers(), self._differences_of(pair), terminal()
        names = [f"{stream}={id_}" for stream, id_ in pair]
        if longest and is_interactive():
            longest = _fitting(names, rows, out)
        out.print()
        _print(f"Question {len(answers) + 1}: {' and '.join(names)}", "bold")
        out.print(whole_records(names, rows, out, longest))
        is_enough = sum(answer is not None for answer in answers.values()) >= ENOUGH
        advice = "That is likely enough." if is_enough else f"About {ENOUGH} are usually enough."
        out.print(f"\n{tally(answers)}. {advice}", style="bold green" if is_enough else "dim")
        values = (value for row in rows for value in (row.left, row.right))
        is_cut = longest and any(sum(len(text) for text, _ in v) > longest for v in values)
        keys = f"[y]es, [n]o, [u]nsure, [b]ack to undo, {'[m]ore, ' * bool(is_cut)}[q]uit"
        return _prompt(f"The same? {keys}", words)

    def _save(self, pair: Pair, answer: bool | None) -> None:
        try:
            self._file.add(pair, answer)
        except UnusableAnswer as problem:
            self._skipped[pair] = None
            _print(f"That answer is not saved: {problem}", "bold red")

    def _undo(self) -> Pair | None:
        if (pair := self._file.undo()) is None:
            _print("Nothing to undo. To change an earlier answer, edit the file.", "bold")
        return pair


def tally(answers: Answers) -> str:
    """How many answers there are, and of which kinds.

    >>> tally({(("a", "1"), ("b", "2")): True})
    '1 answered (1 yes, 0 no, 0 unsure)'
    """
    counts = Counter(answers.values())
    kinds = ", ".join(f"{counts[answer]:,} {label}" for answer, label in LABELS.items())
    return f"{len(answers):,} answered ({kinds})"


def _fitting(names: Sequence[str], rows: Sequence[Difference], out: Console) -> int:
    """How many characters of a value to show, so that the first columns do not scroll away."""
    for longest in (_LONGEST, *_SHORTER):
        lines = out.render_lines(whole_records(names, rows, out, longest))
        if len(lines) + _OTHER_LINES <= out.height:
            return longest
    return _LONGEST  # there are too many columns, so cutting would only hide more


def _prompt(question: str, words: Iterator[str]) -> str:
    """A script that reads whole lines gets the question as one."""
    terminal().print(
        f"{question}: ", end="" if is_interactive() else "\n", soft_wrap=not is_interactive()
    )
    word = "quit"
    try:
        word = next(words, word)
    finally:
        terminal().print(word)
    return word


def _print(line: str, style: str = "") -> None:
    terminal().print(Text(printable(line), style), soft_wrap=not is_interactive())
