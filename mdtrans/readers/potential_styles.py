"""Recognising the LAMMPS pair style of a potential file, so that it is not read as another style.

The columns decide where they can. Some styles have the same columns as `sw` or `tersoff`, and for
those the file's name, its comments and the values themselves are the only signs.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from mdtrans.readers.potential_text import Line, content_lines
from mdtrans.readers.structures.lines import number_in, words_of

Rows = Sequence[tuple[Sequence[str], Sequence[float]]]  # each entry's elements and numbers

_GAO_WEBER = {(0.013318, 14, 2.1), (0.011304, 19, 2.5)}  # γ, c and d of their silicon and carbon
_SNAP = r"\bsnap\b|^twojmax\b|# B\[0\]|^\d+ \d+\n[a-z]+ [\d.]+ [\d.]+$"

# For a file that is not made of entries of three elements: the style, then a pattern for the usual
# endings of its name, and one for its text, with single spaces. The first match is taken.
_OTHERS = (
    ("quip", r"quip", r"<\w+_params\b"),
    ("reaxff", r"reax", r"number of general parameters"),
    ("smtbq", r"smtbq", r"\bsmtbq parameter"),
    ("nb3b/screened", r"nb3b\.screened", r"\bk_theta, theta_0, rho\b"),
    ("nb3b/harmonic", r"nb3b", r"\bk_theta, theta_0\b"),
    ("comb3", r"comb3", r"\bcomb3\b"),
    ("comb", r"comb", r"\bcomb parameters\b"),
    ("eim", r"eim", r"^global:"),
    ("rann", r"rann", r"^atomtypes:"),
    ("pace", r"y?ace", r"^embedding-function:"),
    ("uf3", r"uf3", r"#uf3\b"),
    ("nep", r"nep", None),
    ("pod", r"pod", r"^model_coefficients:|^number_of_environment_clusters\b"),
    ("agni", r"agni", r"^n_elements\b"),
    ("mliap", r"mliap", r"\bmliap\b|^nelems\b|^NET \d|\bpyxtal_ff\b|^# nelements ncoeff"),
    ("snap", r"snap(coeff|param)?", _SNAP),
    ("mgpt", r"mgpt", r"\bmgpt\b"),
    ("mesocnt", r"mesocnt", r"\bchiral vector\b"),
    ("oxdna", r"cgdna", r"^\* fene\b"),
    ("cmap", r"cmap", r"\bcorrection map\b"),
    ("rebomos", r"rebomos", r"\brcmin_MS\b"),
    ("airebo/morse", r"airebo-m", r"^# airebo-m\b"),
    ("rebo", r"rebo", r"^# rebo2\b"),
    ("airebo", r"airebo", r"\brcmin_CC\b"),
    ("lcbop", r"lcbop", r"\blcbop\b"),
    ("drip", r"drip", r"\bdihedral-angle-corrected\b"),
    ("aip/water/2dm", r"aip\.water", r"\banisotropic (\w+ )?potential\b"),
    ("ilp", r"ilp", r"\binterlayer potential\b"),
    ("lebedeva/z", r"lebedeva", r"\blebedeva\b"),
    ("kolmogorov/crespi", r"kc", r"\bkolmogorov-crespi\b"),
    ("coul/ctip", r"ctip", r"^# ctip\b"),
    ("coul/streitz", r"streitz", r"^# streitz-mintmire\b"),
    ("meam/sw/spline", r"meam\.sw\.spline", r"\bmeam\+sw\b"),
    ("meam/spline", r"meam\.spline", r"^meam/spline\b|^1 0 1 0$"),
    ("meam", r"(ms)?meam", r"\bmeam\b|^(augt1|delr|Cmin\S+) ?="),
    ("polymorphic", r"poly", r"^\d+ \d+\n\d+\.? \S+ [a-z]+$"),
    ("bop", r"bop", r"^\d+\n\d+ \S+ [a-z]+$"),
    ("table", r"table", r"^N \d+\b"),
    ("adp", r"adp", r"\badp\b"),
    ("eam/cd", r"cdeam", r"\bconcentration-dependent eam\b"),
    ("eam/he", r"eam\.he", r"\beam/he\b"),
    ("eam/fs", r"eam\.fs", None),
    ("eam/alloy", r"eam\.alloy", None),
    ("eam/alloy, eam/fs or adp", None, r"\A(.*\n){3}\d+( [a-z]+)+\n\d+ "),
    ("eam", r"eam", r"\A.*\n\d+ [\d.]+ [\d.]+ [a-z]+\n\d+ "),
)
_HEAD = 20_000  # characters in which those patterns are looked for

HEADER_LINES = 100  # lines, apart from comments after #, in which a header is looked for
TABLE_PARAMETERS = re.compile(r"(N|R|RSQ|BITMAP|FPRIME|FP|EQ)[\s,;]+[+-]?\.?\d", re.I)
_ROW_COUNT = re.compile(r"\bN[\s,;]+\d+([\s,;]+[a-z]|$)", re.I)
_NEP_START = re.compile(r"nep\d\w*([\s,;]|$)|nep\w*[\s,;]+\d+[\s,;]+\w{1,2}\b", re.I)
_NEP_KEYWORDS = {"cutoff", "n_max", "basis_size", "l_max", "ann"}
_SETFL_STYLES = "adp", "eam/cd", "eam/he", "eam/fs", "eam/alloy"


class Style(NamedTuple):
    """A pair style, and what shows that a file is for it."""

    name: str
    sign: str


Recogniser = Callable[[Path, str, Rows], Style | None]  # is given entries of one length


def _named(path: Path, pattern: str) -> bool:
    """Return whether the name of the file, or of the one that it links to, has this part."""
    names = path.name, path.resolve().name
    return any(re.search(rf"(?<![a-z])({pattern})(?![a-z])", name.lower()) for name in names)


def declared_style(style: str, path: Path, name: str, text: str, comment: str) -> Style | None:
    """Return `style` if the file's name or one of its comments matches these patterns."""
    if _named(path, name):
        return Style(style, "its name")
    if found := re.search(rf"^[^#\n]*#.*\b({comment})\b", text, re.I | re.M):
        line = text.count("\n", 0, found.start()) + 1
        return Style(style, f'"{found[1]}" in the comment on line {line}')
    return None


def gao_weber(style: str, path: Path, text: str, rows: Rows) -> Style | None:
    """Return `style` if the file has Gao and Weber's potential, whose columns are Tersoff's."""
    if any((row[1], row[3], row[4]) in _GAO_WEBER for _, row in rows):
        return Style(style, "Gao and Weber's values of gamma, c and d")
    return declared_style(style, path, r"(?<=\.)gw", text, r"Gao\W+Weber parameters|pair_style gw")


def style_of_entries(
    path: Path, text: str, rows: Rows, known: Iterable[Recogniser]
) -> Style | None:
    """Return the style of a file with these entries of three elements, if they fit one."""
    words = re.sub("#.*", "", text).split()
    for style, place in ("sw/angle/table", 16), ("threebody/table", 6):
        if words[place : place + 1] in (["linear"], ["spline"]):  # how the table is interpolated
            return Style(style, "the table that its first entry names")
    if not rows:
        return None
    count = Counter(len(row) for _, row in rows).most_common(1)[0][0]
    rows, sign = [row for row in rows if len(row[1]) == count], f"its {count} numbers an entry"
    if found := next(filter(None, (recognise(path, text, rows) for recognise in known)), None):
        return found
    if count == 17:
        has_exponent = all(row[0] in (1, 3) for _, row in rows)
        return Style("tersoff/mod" if has_exponent else "edip", sign)
    if count == 18:
        if all(z in range(1, 119) for _, row in rows for z in row[14:16]):  # atomic numbers
            return gao_weber("gw/zbl", path, text, rows) or Style("tersoff/zbl", sign)
        return Style("tersoff/mod/c", sign)
    return None


def _is_eam_grid(text: str) -> bool:
    """Return whether a line could give Nrho, drho, Nr, dr and the cutoff."""
    values = [number_in(word) or 0.0 for word in words_of(text)[:5]]
    counts = values[0:3:2]
    return len(values) == 5 and min(values) > 0 and all(n >= 5 and n.is_integer() for n in counts)


def eam_header(lines: Sequence[Line]) -> tuple[int, bool] | None:
    """Return the index of the line that starts an EAM header, and whether the form is funcfl."""
    found = []
    for index, ((_, first), (_, second)) in enumerate(pairwise(lines)):
        if _is_eam_grid(second):
            words = words_of(first)
            numbers = [number_in(word) is not None for word in words]
            if len(words) > 1 and words[0].isdecimal() and not numbers[1]:
                found.append((index, False))
            elif numbers[:2] == [True, True] and not all(numbers[3:] or [False]):
                found.append((index, True))
    # The three comment lines of a setfl file may quote the header of a funcfl file.
    usual = sum(line <= 3 for line, _ in lines), False
    return usual if usual in found else next(iter(found), None)


def eam_variant(path: Path, comments: str) -> str | None:
    """Return adp or eam/cd, which add numbers to a setfl file, if its name or comments say so."""
    for style, ending, pattern in _OTHERS:
        if style in ("adp", "eam/cd") and (
            _named(path, str(ending)) or re.search(str(pattern), comments, re.I)
        ):
            return style
    return None


def _is_nep(lines: Sequence[Line]) -> bool:
    """Return whether these lines begin a NEP model, even one that is unsupported or damaged."""
    keywords = {word.lower() for _, text in lines for word in words_of(text)[:1]} & _NEP_KEYWORDS
    if len(keywords) >= 3:
        return True
    # A title may begin with the name of a model too, but entries of three elements follow it.
    is_entry = (re.match(r"([a-z]\S*\s+){3}[+-]?\.?\d", text, re.I) for _, text in lines[1:])
    return bool(lines and _NEP_START.match(lines[0][1])) and not any(is_entry)


def style_of_tables(path: Path, text: str) -> Style | None:
    """Return the style of a file laid out as EAM, NEP or pair tables, whatever its comments."""
    lines = list(islice(content_lines(text), HEADER_LINES))
    if header := eam_header(lines):
        index, is_funcfl = header
        if is_funcfl:
            return Style("eam", "its text")
        if any(number_in(word) is not None for word in words_of(lines[index + 1][1])[5:6]):
            return Style("eam/he", "the sixth number of its header")
        for style, ending, _ in _OTHERS:
            if style in _SETFL_STYLES and _named(path, rf"(?<=\.)({ending})"):
                return Style(style, "its name")
        return Style("eam/alloy, eam/fs or adp", "its text")
    for (_, parameters), (_, row) in pairwise(lines[1:]):
        numbers = [number_in(word) is not None for word in words_of(row)]
        counted = TABLE_PARAMETERS.match(parameters) and _ROW_COUNT.search(parameters)
        if counted and len(numbers) >= 4 and all(numbers):
            return Style("table", "its text")
    return Style("nep", "its text") if _is_nep(lines) else None


def other_style(path: Path, text: str) -> Style | None:
    """Return the style of a file with another layout than entries of three elements, if known."""
    for style, ending, _ in _OTHERS:
        if ending and _named(path, rf"(?<=\.)({ending})"):
            return Style(style, "its name")
    head = "\n".join(" ".join(line.split()) for line in text[:_HEAD].split("\n"))
    for style, _, pattern in _OTHERS:
        if pattern and re.search(pattern, head, re.I | re.M):
            return Style(style, "its text")
    return None
