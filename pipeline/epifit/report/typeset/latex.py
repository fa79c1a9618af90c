"""model.tex and tables.tex. Each compiles alone, and can be \\input into a document that loads amsmath.

They are plain ASCII, and whatever a user wrote stays text.
"""

import re
import unicodedata
from collections.abc import Iterator

from epifit.report.results import Results
from epifit.report.tables.table import Table
from epifit.report.typeset.equations import Equation, Notation, basic_equations, model_equations

ROWS_PER_PAGE, LINE, WIDE_CELL = 36, 55, 32  # the last two in characters
_FRAME = r"""\makeatletter
\ifx\@nodocument\relax\expandafter\@firstoftwo\else\expandafter\@secondoftwo\fi
{\let\epifitend\relax}
{\documentclass{article}\usepackage{amsmath}\textwidth=17cm\oddsidemargin=-0.5cm\allowdisplaybreaks
 \def\epifitend{\end{document}}\begin{document}}
\makeatother

%s

\epifitend
"""
_SIGNS = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": "$<$", ">": "$>$",
    "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", '"': "''", "`": "{`}", "–": "--", "—": "---", "−": "$-$",
    "×": r"$\times$", "±": r"$\pm$", "→": r"$\to$", "≤": r"$\le$", "≥": r"$\ge$", "·": r"$\cdot$", "…": r"\dots{}",
    "¿": "?`", "¡": "!`", "’": "'", "‘": "{`}", "“": "``", "”": "''", "ß": r"\ss{}", "ø": r"\o{}",
}  # fmt: skip
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u0327": "c", "\u030c": "v"}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # those that have a command


def as_text(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _character(sign: str) -> str:
    if sign in _SIGNS or (sign.isascii() and sign.isprintable()):
        return _SIGNS.get(sign, sign)
    if (letter := unicodedata.normalize("NFKC", sign)) in tuple(_GREEK):
        return f"${_command(letter)}$"
    base, *marks = list(unicodedata.normalize("NFKD", sign))
    if base.isascii() and base.isalnum() and set(marks) <= _ACCENTS.keys() and len(marks) < 2:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks else base
    return f"{{[}}U+{ord(sign):04X}{{]}}"


def _command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"\\{name.title() if letter.isupper() else name} "


def _word(word: str) -> str:
    if word in tuple(_GREEK):
        return _command(word)
    if word.isascii() and word.isalnum():
        return word if len(word) == 1 or word.isdigit() else rf"\mathit{{{word}}}"
    return rf"\text{{\itshape {as_text(word)}}}"


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.8g}")


LATEX = Notation(
    word=_word, number=_number, group="%s", brackets=r"\left(%s\right)", plus=" + ", minus=" - ", times=r" \cdot ",
    beside=r"\,", fraction=r"\frac{%s}{%s}", power="{%s}^{%s}", subscript="%s_{%s}", root=r"\sqrt{%s}",
    call=r"\operatorname{%s}\left(%s\right)", comma=", ", derivative=r"\frac{d%s}{dt}",
)  # fmt: skip


def latex_files(r: Results, shown: dict[str, list[Table]]) -> dict[str, bytes]:
    """`shown` holds the report's own tables, by their section's heading."""
    tables = [part for heading, own in shown.items() for table in own for part in _table(heading, table)]
    texts = {"tables.tex": "\n\n".join([rf"\noindent {as_text(r.study.title)}", *tables])}
    if not (r.model.has_generation or r.study.chain):
        blocks = [model_equations(r, LATEX), basic_equations(r, LATEX)]
        texts["model.tex"] = "\n".join(_aligned(block) for block in blocks if block)
    return {name: (_FRAME % text).encode("ascii") for name, text in texts.items()}


def _aligned(equations: list[Equation]) -> str:
    lines = []
    for left, terms in equations:
        rows = [""]
        for term in terms:
            if rows[-1] and _printed_length(rows[-1] + term) > LINE:
                rows.append("")
            rows[-1] += term
        lines.append(f"  {left} &= " + " \\nonumber\\\\\n    &\\quad ".join(row.strip() for row in rows))
    return "\\begin{align}\n" + " \\\\\n".join(lines) + "\n\\end{align}"


def _printed_length(formula: str) -> int:
    """Roughly, in characters: markup takes no room, and a command such as \\beta takes one."""
    visible = re.sub(r"\\(left|right|,)|[{} _]", "", formula)
    return len(re.sub(r"\\[a-zA-Z]+", "x", visible))


def _table(heading: str, table: Table) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    layout = "".join("p{4.5cm}" if width > WIDE_CELL else "l" for width in widths)
    header, *rows = (" & ".join(map(as_text, row)) + r" \\" for row in (table.header, *table.rows))
    for first in range(0, len(rows), ROWS_PER_PAGE):
        lines = [r"\begin{center}\small", rf"\textbf{{{as_text(heading)}}}\par\nopagebreak\smallskip"]
        lines += [rf"\begin{{tabular}}{{{layout}}}", r"\hline", header, r"\hline", *rows[first:][:ROWS_PER_PAGE]]
        yield "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{center}"])
