"""A table of text as LaTeX or as Markdown. Mathematics stands between dollar signs in both."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

_LATEX = {x: "\\" + x for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bracket or a star would begin an argument
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "µ": r"$\mu$",
    "²": "$^2$",
    "⁴": "$^4$",
    "⁻": "$^-$",
    "′": "$'$",
    "…": r"\ldots{}",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
_LATEX |= {chr(0x3B1 + i): rf"$\{x}$" for i, x in enumerate(_GREEK.split())} | {"ο": "o"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"  # pdfLaTeX would stop at it


def _in_one_line(text: str) -> str:
    return "".join(x if x.isprintable() else " " for x in text)


class Sheet(NamedTuple):
    """The text of a table, already escaped. A rule is drawn between two blocks of rows."""

    caption: str
    heading: list[str]
    blocks: list[list[list[str]]]
    notes: list[str]


def _latex(sheet: Sheet) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    lines = [r"\begin{table*}", r"\centering", rf"\caption{{{sheet.caption}}}"]
    lines += [r"\renewcommand{\arraystretch}{1.3}"]
    lines += [rf"\begin{{tabular}}{{ll{'c' * (len(sheet.heading) - 2)}}}", r"\hline\hline"]
    for block in ([sheet.heading], *sheet.blocks):
        lines += [*map(row, block), r"\hline"]
    lines += [r"\end{tabular}"]
    if sheet.notes:
        lines += [r"\par\smallskip\parbox{\linewidth}{\footnotesize", *sheet.notes, "}"]
    return "\n".join([*lines, r"\end{table*}", ""])


def _markdown(sheet: Sheet) -> str:
    rows = [sheet.heading, ["---"] * len(sheet.heading), *(x for b in sheet.blocks for x in b)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([sheet.caption, table, *sheet.notes]) + "\n"


class Markup(NamedTuple):
    """A format: how it escapes plain text, and how it writes a whole table."""

    escape: Callable[[str], str]
    write: Callable[[Sheet], str]


FORMATS = {
    "latex": Markup(lambda x: "".join(map(_latex_character, _in_one_line(x))), _latex),
    "markdown": Markup(
        lambda x: re.sub(r"[\\`*_\[\]<>|$&~#]", r"\\\g<0>", _in_one_line(x)), _markdown
    ),
}
