"""Two records side by side in a terminal, for ``demo``, ``explain`` and ``review``."""

import itertools
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from terids.cli.console import printable
from terids.explain.differences import Difference
from terids.explain.explainer import Cell, Explanation
from terids.explain.highlighting import Fragment
from terids.explain.waterfall import Waterfall

_STYLES = {"plain": "", "shared": "green", "differs": "red"}
_WHOLE_RECORD_STYLES = {"plain": "", "shared": "", "differs": "bold underline red"}
_MAX_WIDTH = 110
_MAX_NAME_WIDTH = 18  # the name of a pooled attribute can be long enough to squeeze out the rest
_MIN_WIDTH = 50  # of a terminal in which two values fit side by side
_SIGNS = {"same": "=", "alike": "~", "different": "x", "unknown": ""}


def terminal() -> Console:
    """A console on standard output. Markup is off, so that a record's text is printed as it is."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, _MAX_WIDTH)
    return console


def side_by_side(explanation: Explanation) -> Table:
    """A row for each attribute: both values, their similarity, and its part of the total.

    An attribute that pools several columns has a further row for each.
    """
    left, right = explanation.left, explanation.right
    table = _table(
        *(Column(printable(str(name)), ratio=1, overflow="fold") for name in (left, right)),
        Column("alike", justify="right"),
        Column("adds", f"{explanation.similarity:.3f}", justify="right"),
    )
    table.columns[1].footer = f"probability {explanation.probability:g}"
    table.columns[2].footer = Text("similarity", justify="right")
    for row in explanation.comparisons:
        figures = f"{row.similarity:.2f}", f"{row.contribution:.3f}"
        table.add_row(printable(row.attribute), _cell(row.left), _cell(row.right), *figures)
        for column, *sides in row.columns:
            table.add_row(Text(f"  {printable(column)}", "not bold"), *map(_marked, sides))
    return table


def whole_records(
    names: Sequence[str], rows: Sequence[Difference], console: Console, longest: int | None
) -> Table:
    """A row for each column, with a sign for how its values compare.

    Without colour, what differs is in brackets. In a narrow terminal, one value is above the other.

    Args:
        longest: How many characters of a value to show, or None for all.
    """
    has_colour = console.color_system is not None and not console.no_color

    def shown(value: list[Fragment]) -> Text:
        kept, left_out = _shortened(value, longest)
        text = _marked(kept if has_colour else _bracketed(kept), _WHOLE_RECORD_STYLES)
        return text.append(f" ... ({left_out:,} more characters)" if left_out else "", "dim")

    if console.width < _MIN_WIDTH:
        table = Table.grid(Column(width=2), Column(overflow="fold"))
        for side, name in zip("<>", names, strict=True):
            table.add_row(side, Text(printable(name), "bold"))
        for column, left, right, verdict in rows:
            table.add_row("", Text(f"{printable(column)} {_SIGNS[verdict]}", "bold"))
            table.add_row("<", shown(left))
            table.add_row(">", shown(right))
        return table
    ours, theirs = (Column(printable(name), ratio=1, overflow="fold") for name in names)
    table = _table(ours, Column("", width=1), theirs)
    table.show_footer = False
    for column, left, right, verdict in rows:
        table.add_row(printable(column), shown(left), _SIGNS[verdict], shown(right))
    return table


def waterfall(evidence: Waterfall, width: int) -> Table:
    """A row for the prior and for each attribute, with a bar from one running total to the next."""
    cells = width * 3 // 10

    def cell_of(weight: float) -> int:
        return min(int(evidence.position(weight) * cells), cells - 1)

    threshold = cell_of(evidence.threshold)
    table = _table(
        Column("level", f"score {evidence.score:g}", ratio=1, overflow="fold"),
        Column("bits", justify="right"),
        Column("total", f"{evidence.weight:+.2f}", justify="right"),
        Column("", " " * max(0, min(threshold - 4, cells - 9)) + "threshold", width=cells),
    )
    for name, level, bits, total in evidence.steps:
        first, last = sorted([cell_of(total - bits), cell_of(total)])
        covered = range(first, last + 1) if bits else ()
        bar = Text("".join("+-"[bits < 0] if k in covered else " " for k in range(cells)))
        bar.stylize("red" if bits < 0 else "green")
        bar = Text.assemble(bar[:threshold], "|", bar[threshold + 1 :])
        table.add_row(printable(name), level, f"{bits:+.2f}" if bits else "0", f"{total:+.2f}", bar)
    return table


def _table(*columns: Column) -> Table:
    return Table(
        Column("", style="bold", overflow="fold", max_width=_MAX_NAME_WIDTH),
        *columns,
        box=box.SIMPLE,
        expand=True,
        show_edge=False,
        show_footer=True,
        pad_edge=False,
        collapse_padding=True,
    )


def _marked(fragments: list[Fragment], styles: dict[str, str] = _STYLES) -> Text:
    return Text.assemble(*((printable(part), styles[mark]) for part, mark in fragments))


def _shortened(fragments: list[Fragment], longest: int | None) -> tuple[list[Fragment], int]:
    """The start of a value, and how many characters are left out."""
    if longest is None:
        return fragments, 0
    starts = [0, *itertools.accumulate(len(part) for part, _ in fragments)]
    kept = [
        Fragment(part[: longest - start], mark)
        for (part, mark), start in zip(fragments, starts, strict=False)
        if start < longest
    ]
    return kept, max(0, starts[-1] - longest)


def _bracketed(fragments: list[Fragment]) -> list[Fragment]:
    """The fragments with brackets around each stretch that differs."""
    joined: list[Fragment] = []
    for fragment in fragments:
        if (
            fragment.mark == "differs"
            and len(joined) > 1
            and joined[-1].mark == "plain"
            and joined[-2].mark == "differs"
        ):
            fragment = Fragment(joined[-2].text + joined[-1].text + fragment.text, "differs")
            del joined[-2:]
        joined.append(fragment)
    return [Fragment(f"[{part}]" if mark == "differs" else part, mark) for part, mark in joined]


def _cell(cell: Cell) -> Text:
    if cell.is_missing:
        return Text("(missing)", "dim")
    text = _marked(cell.fragments)
    if cell.candidates:
        text.append(
            f" (imputed\N{NO-BREAK SPACE}{cell.candidates[0].probability:.0%})", "bold cyan"
        )
    return text
