"""Tables for LaTeX, in booktabs: text is escaped, and numbers are aligned, in math mode."""

import re
from collections.abc import Sequence

ESCAPES = str.maketrans({
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$",
    "†": r"$\dagger$", "‡": r"$\ddagger$", "*": "{*}", "[": "{[}", "]": "{]}",
    **{mark: "\\" + mark for mark in "&%$#_{}"},
})  # fmt: skip
# The marks of footnotes, as they are written in a superscript.
MARKS = str.maketrans({"†": r"\dagger", "‡": r"\ddagger"})
NUMBER = re.compile(
    r"(?P<value>[+-]?\d+(\.\d+)?)(e(?P<power>[+-]?\d+))?( ± (?P<error>[\d.]+))?(?P<marks>[*†‡]*)"
)


def tabular(rows: list[list[str]], notes: Sequence[str] = ()) -> str:
    """Return a tabular whose first row is its header, with each of the `notes` on a line below."""
    formats, columns = zip(*(_column(*texts) for texts in zip(*rows, strict=True)), strict=True)
    head, *body = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    count = len(re.findall("[lr]", "".join(formats)))
    # Without a width of its own, a long note does not stretch the last column.
    below = [
        rf"\multicolumn{{{count}}}{{l}}{{\rlap{{\footnotesize {note.translate(ESCAPES)}}}}} \\"
        for note in notes
    ]
    begin = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{''.join(formats)}}}"]
    lines = [*begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", *below]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _column(title: str, *texts: str) -> tuple[str, list[str]]:
    """Return a column's format and its cells, from the title down.

    Numbers stand to the right. With errors or marks they take two columns, which meet at the ±.
    """
    numbers = {text: found for text in texts if (found := NUMBER.fullmatch(text))}
    escaped = {text: text.translate(ESCAPES) for text in (title, *texts)}
    if not numbers:
        return "l", [escaped[text] for text in (title, *texts)]
    if not any(number["error"] or number["marks"] for number in numbers.values()):
        cells = escaped | {text: _value(number) for text, number in numbers.items()}
        return "r", [cells[text] for text in (title, *texts)]
    width = max(len(number["error"] or "") for number in numbers.values())
    cells = {text: rf"\multicolumn{{2}}{{c}}{{{plain}}}" for text, plain in escaped.items()}
    cells |= {text: f"{_value(found)} & {_after(found, width)}" for text, found in numbers.items()}
    return "r@{}l", [cells[text] for text in (title, *texts)]


def _value(number: re.Match[str]) -> str:
    """Return the number without its error. One that was rounded to 0 has no sign."""
    value = number["value"] if float(number["value"]) else number["value"].lstrip("+-")
    if number["power"]:
        return rf"${value} \times 10^{{{int(number['power'])}}}$"
    return f"${value}$"


def _after(number: re.Match[str], width: int) -> str:
    """Return what follows a number: its error, padded to `width` characters, and its marks."""
    text = ""
    if error := number["error"]:
        padding = rf"\phantom{{{'0' * (width - len(error))}}}" if len(error) < width else ""
        text = rf"{{}}\pm {padding}{error}"
    if number["marks"]:
        text += f"^{{{number['marks'].translate(MARKS)}}}"
    return f"${text}$" if text else ""
