"""LAMMPS's files for the embedded-atom method, in which an atom i of element b has the energy

    E_i = F_b(Σ_j ρ_ab(r_ij)) + ½ Σ_j φ_ab(r_ij),   where a is the element of atom j.

A funcfl file (pair_style eam) has one element, with tables of F, an effective charge Z, and ρ. A
setfl file (eam/alloy) has F and ρ for each element, and then r φ for each pair. A Finnis-Sinclair
file (eam/fs) differs from it in giving each element one ρ for every element that receives it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdtrans.readers.potential_styles import HEADER_LINES, eam_header, eam_variant
from mdtrans.readers.potential_text import (
    MAX_TABLE_MEGABYTES,
    Line,
    content_lines,
    energy_unit,
    finite_number,
    point_count,
)
from mdtrans.readers.structures.lines import number_in, words_of
from mdtrans.readers.text import BadFile, errors_naming, read_text
from mdtrans.units import FloatArray
from mdtrans.warnings import IgnoredInFile, MdtransWarning

MIN_POINTS = 5
MAX_ELEMENTS = 50
MAX_VALUES = 2 * 10**7  # in the largest array of an `EamFile`
MAX_LEFT_OVER = 50  # More spare numbers than these mean that the header's counts are wrong.
_HARTREE_BOHR = 27.2 * 0.529  # in eV Å, rounded as in LAMMPS
_COMMA_IN_NUMBER = re.compile(r"\d,\d")


@dataclass(frozen=True)
class EamFile:
    """The tables of a file. Point n of each table is at n times its step.

    With one element, eam/fs has the same layout as eam/alloy, and `form` is "eam/alloy".
    """

    form: str  # "eam", "eam/alloy" or "eam/fs"
    elements: list[str]  # [""] for a funcfl file without a valid atomic number
    masses: list[float]  # u
    density_step: float
    distance_step: float  # Å
    cutoff: float  # Å
    embedding: FloatArray  # (elements, Nrho) in eV
    density: FloatArray  # (elements, elements, Nr); [a, b] is what an atom of a gives a site of b
    r_phi: FloatArray  # (elements, elements, Nr) in eV Å
    warnings: tuple[MdtransWarning, ...]


class _Header(NamedTuple):
    """What a file states above its tables."""

    elements: list[str]
    funcfl_mass: float | None  # A setfl file gives each mass above the element's tables instead.
    line: int  # of the five numbers that follow
    density_points: int
    density_step: float
    distance_points: int
    distance_step: float
    cutoff: float


class _Misfit(BadFile):
    """The numbers do not fit the form that was tried, from the word at `position` on."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def _other_style(style: str, line: int, sign: str) -> BadFile:
    return BadFile(
        f"line {line}: {sign}, so the file is for pair_style {style}, which mdtrans does not "
        "have. Name a file for eam, eam/alloy or eam/fs."
    )


def _positive(word: str, name: str, line: int) -> float:
    if (value := finite_number(word, name, line)) <= 0:
        raise BadFile(f"line {line}: {name} is {value:g}, and must be positive.")
    return value


def _symbol(atomic_number: float) -> str:
    from ase.data import chemical_symbols

    valid = atomic_number in range(1, len(chemical_symbols))
    return str(chemical_symbols[int(atomic_number)]) if valid else ""


def _element_names(line: int, words: Sequence[str]) -> list[str]:
    count, names = _positive(words[0], "the number of elements", line), list(words[1:])
    if count > MAX_ELEMENTS:
        raise BadFile(f"line {line}: {count:.10g} elements are past the limit of {MAX_ELEMENTS}.")
    if count != len(names):
        raise BadFile(f"line {line}: declares {count:g} elements, but names {len(names)}.")
    for name in names:
        if names.count(name) > 1:
            raise BadFile(f'line {line}: the element "{name[:40]}" is named twice.')
    return names


def _damaged_header(lines: Sequence[Line]) -> tuple[int, bool]:
    """Return the same as `eam_header`, going by the header's usual place, to name its fault."""
    for comments, is_funcfl in (3, False), (1, True):
        start = sum(line <= comments for line, _ in lines)
        words = words_of(lines[start][1]) if start < len(lines) else []
        if [number_in(word) is not None for word in words[:2]] == [True, is_funcfl]:
            if start + 1 == len(lines):
                raise BadFile(f"line {lines[start][0]}: the file is cut short in its header.")
            return start, is_funcfl
    raise BadFile(
        "has no header of an EAM file. Either line 2 gives an atomic number and a mass, or line 4 "
        "gives the number of elements and their names."
    )


def _header(first: Line, second: Line, is_funcfl: bool) -> _Header:
    line, words = first[0], words_of(first[1])
    if is_funcfl:
        elements = [_symbol(finite_number(words[0], "the atomic number", line))]
        mass = _positive(words[1], "the mass", line)
    else:
        elements, mass = _element_names(line, words), None
    line, words = second[0], words_of(second[1])
    if len(words) < 5:
        raise BadFile(f"line {line}: needs five numbers: Nrho, drho, Nr, dr and the cutoff.")
    if len(words) > 5 and number_in(words[5]) is not None:
        if is_funcfl or "," in second[1]:
            raise BadFile(f"line {line}: has more than Nrho, drho, Nr, dr and the cutoff.")
        raise _other_style("eam/he", line, "a sixth number gives the largest density")
    density = point_count(words[0], "Nrho", line, MIN_POINTS), _positive(words[1], "drho", line)
    points, step = point_count(words[2], "Nr", line, MIN_POINTS), _positive(words[3], "dr", line)
    if (values := len(elements) * max(len(elements) * points, density[0])) > MAX_VALUES:
        raise BadFile(
            f"line {line}: tables of this size for {len(elements)} elements need {values:,} "
            f"values, past the limit of {MAX_VALUES:,}."
        )
    # Many published files have their cutoff at Nr dr, which is one step beyond the last point.
    cutoff, end = _positive(words[4], "the cutoff", line), (points - 1) * step
    if cutoff > end + max(2 * step, 0.01 * end):
        raise BadFile(
            f"line {line}: the cutoff of {cutoff:g} Å is beyond the tables, which end at "
            f"{end:g} Å. Check Nr, dr and the cutoff."
        )
    return _Header(elements, mass, line, *density, points, step, cutoff)


class _Body:
    """The words below the header, as one sequence that remembers its lines."""

    def __init__(self, lines: Sequence[Line], header: _Header) -> None:
        self.lines, self.header = lines, header
        # A comma in only a few lines is a fault in a number, and splitting it would shift a table.
        commas = sum("," in text and bool(_COMMA_IN_NUMBER.search(text)) for _, text in lines)
        stray = 0 < 2 * commas < len(lines) and any("." in text for _, text in lines)
        self.words: list[str] = []
        starts = [0]
        for _, text in lines:
            self.words += text.split() if stray else words_of(text)
            starts.append(len(self.words))
        self.starts = np.array(starts)
        self.values = np.array(list(map(number_in, self.words)), dtype=float)  # NaN for text

    def row(self, position: int) -> int:
        """Return the index into `lines` of the word at a position."""
        return int(self.starts.searchsorted(position, "right")) - 1

    def line(self, position: int) -> int:
        """Return the line number of a word, or that of the last line for the end of the file."""
        row = min(self.row(position), len(self.lines) - 1)
        return self.lines[row][0] if self.lines else self.header.line

    def line_end(self, position: int) -> int:
        """Return the first position from this one on at which a line starts or the file ends."""
        return int(self.starts[self.starts.searchsorted(position)])


class _Reading:
    """An attempt to read the tables as one form.

    LAMMPS starts each table on a new line, and skips what follows a table on its last line. With
    `continuous`, a table may instead start in the middle of a line, and no number may be spare.
    """

    def __init__(self, body: _Body, form: str, continuous: bool) -> None:
        self.body, self.header, self.form, self.continuous = body, body.header, form, continuous
        self.position = 0
        self.skipped: list[int] = []  # the lines on which words follow the end of a table
        self.allowed = 0 if continuous else min(MAX_LEFT_OVER, self.header.distance_points - 1)

    def misfit(self, position: int, message: str) -> _Misfit:
        """Return the error for the word at a position."""
        return _Misfit(position, f"line {self.body.line(position)}: {message}")

    def wrong_count(self, position: int, finding: str) -> _Misfit:
        """Return the error for a count of numbers that the header does not explain."""
        return self.misfit(
            position,
            f"{finding}, so the count of numbers fits none of eam, eam/alloy and eam/fs. Check "
            f"Nrho and Nr on line {self.header.line}, and look for lost or repeated lines.",
        )

    def table(self, count: int, name: str) -> FloatArray:
        """Return the next `count` values."""
        body, start = self.body, self.position
        values = body.values[start : start + count]
        for bad in start + np.flatnonzero(np.isnan(values))[:1]:
            word, (line, text) = body.words[bad], body.lines[body.row(bad)]
            if bad == body.starts[body.row(bad)] + 3 and _is_element_line(words_of(text)):
                raise self.wrong_count(bad, f"an element starts within {name}")
            try:
                finite_number(word, f"a value of {name}", line)
            except BadFile as error:
                raise _Misfit(bad, str(error)) from None
        if len(values) < count:
            raise self.misfit(
                len(body.words),
                f"the file is cut short in {name}, after {len(values)} of its {count} values. "
                "Check that it is whole.",
            )
        self.position = end = start + count
        if not self.continuous and (spare := body.line_end(end) - end):
            if np.isfinite(body.values[end : end + spare]).sum() > self.allowed:
                raise self.wrong_count(end, f"{spare} values follow {name} on its last line")
            self.skipped.append(body.line(end))
            self.position += spare
        return values

    def mass(self, element: str) -> float:
        """Return the mass from the line that starts the tables of an element."""
        body, start = self.body, self.position
        if start == len(body.words):
            raise self.misfit(start, f"the file is cut short before the tables of {element}.")
        line, text = body.lines[body.row(start)]
        words = words_of(text)
        if body.line_end(start) == start and _is_element_line(words):
            self.position = body.line_end(start + 1)
            return _positive(words[1], f"the mass of {element}", line)
        expected = f"the atomic number and the mass of {element}"
        if start == 0:
            raise self.misfit(start, f"must give {expected}.")
        raise self.wrong_count(start, f"{expected} do not follow the tables before them")

    def funcfl(self, mass: float) -> tuple[list[float], FloatArray, FloatArray, FloatArray]:
        """Return the masses, F, ρ and r φ of a file that tabulates an effective charge."""
        points = self.header.distance_points
        embedding = self.table(self.header.density_points, "the embedding energy")
        start, charge = self.position, self.table(points, "the effective charge")
        for bad in np.flatnonzero(np.abs(charge) > 1e150)[:1]:
            raise self.misfit(start + bad, "the effective charge is too large to be squared.")
        density = self.table(points, "the density")
        r_phi = _HARTREE_BOHR * charge**2
        return [mass], embedding[None], density[None, None].copy(), r_phi[None, None]

    def setfl(self) -> tuple[list[float], FloatArray, FloatArray, FloatArray]:
        """Return the masses, F, ρ and r φ of a file that lists its elements."""
        names, points = self.header.elements, self.header.distance_points
        masses, embedding, densities = [], [], []
        for name in names:
            masses.append(self.mass(name))
            title = f"the embedding energy of {name}"
            embedding.append(self.table(self.header.density_points, title))
            sites = [f" at {site}" for site in names] if self.form == "eam/fs" else [""]
            densities.append([self.table(points, f"the density of {name}{at}") for at in sites])
        pairs = [(a, b) for a in range(len(names)) for b in range(a + 1)]
        tables = [self.table(points, f"the pair energy of {names[a]}-{names[b]}") for a, b in pairs]
        r_phi = np.empty((len(names), len(names), points))
        for (a, b), table in zip(pairs, tables, strict=True):
            r_phi[a, b] = r_phi[b, a] = table
        return masses, np.array(embedding), np.broadcast_to(densities, r_phi.shape).copy(), r_phi

    def check_rest(self, variant: str | None) -> None:
        """Refuse what follows the last table, unless it is text or a few numbers.

        `variant` is the style with further tables that the file's name or comments mention.
        """
        body, start = self.body, self.position
        # A line that starts with a word is text, whatever numbers it has further on.
        lengths, is_number = np.diff(body.starts), np.isfinite(body.values)
        numeric = np.repeat(is_number[np.minimum(body.starts[:-1], len(is_number) - 1)], lengths)
        positions = start + np.flatnonzero((numeric & is_number)[start:])
        if not len(positions):
            return
        spare, line = body.values[positions], body.line(positions[0])
        if self.form != "eam":
            count, points = len(self.header.elements), self.header.distance_points
            if abs(len(spare) - count * (count + 1) * points) <= self.allowed:
                raise _other_style("adp", line, "tables of dipoles and quadrupoles follow")
            last_line = spare[positions >= body.starts[body.row(positions[-1])]]
            for numbers in spare, last_line:  # A polynomial is its degree and its coefficients.
                if len(spare) - len(numbers) <= self.allowed and numbers[0] == len(numbers) - 2 > 0:
                    raise _other_style("eam/cd", line, "a polynomial follows the tables")
            if variant:
                sign = f"numbers follow the tables, and the name or a comment says {variant}"
                raise _other_style(variant, line, sign)
        if len(spare) > self.allowed:
            raise self.wrong_count(positions[0], f"{len(spare)} numbers follow the last table")

    def unused(self) -> list[str]:
        """Return a description of each part of the file that was skipped."""
        parts = []
        if self.skipped:
            more = f" and {len(self.skipped) - 1} later lines" * (len(self.skipped) > 1)
            parts.append(f"what follows the end of a table on line {self.skipped[0]}{more}")
        if self.position < len(self.body.words):
            line = self.body.line(self.position)
            parts.append(f"what follows the last table, from line {line} on")
        return parts


def _is_element_line(words: Sequence[str]) -> bool:
    """Return whether these are an atomic number and a mass. The lattice may be left out."""
    numbers = list(map(number_in, words[:4]))
    if len(numbers) < 2 or numbers[0] is None or numbers[1] is None:
        return False
    has_lattice = len(words) == 4 and numbers[3] is None and numbers[0].is_integer()
    return has_lattice or (words[0].isdecimal() and numbers[1] > 0 and len(words) <= 4)


def read_eam(path: Path) -> EamFile:
    """Read a funcfl, setfl or Finnis-Sinclair file. Its content shows which of them it is."""
    text = read_text(path, MAX_TABLE_MEGABYTES)
    with errors_naming(path):
        unit, rest = energy_unit(text), content_lines(text)
        head = list(islice(rest, HEADER_LINES))
        start, is_funcfl = eam_header(head) or _damaged_header(head)
        header = _header(head[start], head[start + 1], is_funcfl)
        body = _Body([*head[start + 2 :], *rest], header)
        variant = eam_variant(path, "\n".join(text.split("\n", head[start][0] - 1)[:-1]))
        forms = ["eam"] if is_funcfl else ["eam/alloy", "eam/fs"][: len(header.elements)]
        misfits = []
        for continuous, form in product((False, True), forms):
            reading, mass = _Reading(body, form, continuous), header.funcfl_mass
            try:
                masses, embedding, density, r_phi = (
                    reading.funcfl(mass) if mass else reading.setfl()
                )
                reading.check_rest(variant)
                break
            except _Misfit as misfit:
                misfits.append(misfit)
        else:
            # The form that explains the most of the file is the one that it is meant to have.
            raise max(misfits, key=lambda misfit: misfit.position)
    unused = reading.unused()
    if len(words_of(head[start + 1][1])) > 5:
        unused.insert(0, f"the text after the cutoff on line {header.line}")
    return EamFile(
        form=form,
        elements=header.elements,
        masses=masses,
        density_step=header.density_step,
        distance_step=header.distance_step,
        cutoff=header.cutoff,
        embedding=unit * embedding,
        density=density,
        r_phi=unit * r_phi,
        warnings=tuple(IgnoredInFile.about(path, part, "LAMMPS skips it too.") for part in unused),
    )
