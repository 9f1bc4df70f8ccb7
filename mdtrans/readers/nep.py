"""The files of neuroevolution potentials (NEP), which GPUMD writes as nep.txt.

Atom i has the descriptors q, and with the parameters of its type the energy

    U_i = Σ_h u_h tanh(Σ_d w_hd s_d q_d − b_h) − β − B

(Fan et al., J. Chem. Phys. 157, 114801 (2022)), to which a screened nuclear repulsion (ZBL) may
be added. A header of six or seven lines gives the sizes. The numbers below it are w, b, u and β of
each type, then B, the radial and the angular coefficients, s, and any flexible ZBL parameters.
"""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdtrans.forces.nep_parameters import MANY_BODY_TERMS, NepParameters
from mdtrans.readers.potential_text import (
    MAX_TABLE_MEGABYTES,
    content_lines,
    finite_number,
    whole_number,
)
from mdtrans.readers.structures.lines import words_of
from mdtrans.readers.text import BadFile, errors_naming, text_chunks
from mdtrans.units import FloatArray

MAX_TYPES = 94
MAX_ORDER = 32  # of n_max and of basis_size
MAX_DEGREE = 8
MAX_NEURONS = 256
MAX_CUTOFF = 12.0  # Å

# These are p₁, d₁, …, p₄, d₄ of the universal screening function.
_UNIVERSAL = 0.18175, 3.1998, 0.50986, 0.94229, 0.28022, 0.4029, 0.02817, 0.20162
# These are the radii ρ of the elements from hydrogen to plutonium, in units of 1/75 Å.
_RADII = (
    32, 46, 120, 94, 77, 75, 71, 63, 64, 67, 140, 125, 113, 104, 110, 102, 99, 96, 176, 154,
    133, 122, 121, 110, 107, 104, 100, 99, 101, 109, 112, 109, 115, 110, 114, 117, 189, 167,
    147, 139, 132, 124, 115, 113, 113, 108, 115, 123, 128, 126, 126, 123, 132, 131, 209, 176,
    162, 147, 158, 157, 156, 155, 151, 152, 151, 150, 149, 149, 148, 153, 146, 137, 131, 123,
    118, 116, 111, 112, 113, 132, 130, 130, 136, 131, 138, 142, 201, 181, 167, 158, 152, 153,
    154, 155,
)  # fmt: skip
_OTHER_KINDS = {
    "dipole": "a dipole model",
    "polarizability": "a polarizability model",
    "temperature": "a model that depends on temperature",
    "charge": "a model with charges (qNEP)",
    "vdw": "a model with a van der Waals term (vdw)",
    "spin": "a model with spins",
    "ilp": "a model with an interlayer potential (ILP)",
}
_SUPPORTED = "Name a potential whose first word is nep3, nep4 or nep5, with or without _zbl."
_D_AS_E = bytes.maketrans(b"dD", b"ee")
# A number in GPUMD's format is followed by the beginning of another one, and then the file ends.
_CUT_NUMBER = re.compile(rb"\.\d{7}e[+-]\d\d\n *-?\d(\.\d{0,7}|\.\d{7}e[+-]\d)?\Z")

Row = tuple[int, list[str]]  # a line's number and its words


class _Zbl(NamedTuple):
    """What the line `zbl` states. Both radii are zero if each pair has its own parameters."""

    inner: float
    outer: float
    factor: float | None  # φ


class _Header(NamedTuple):
    """What a file states above its parameters."""

    version: int
    elements: list[str]
    numbers: list[int]
    zbl: _Zbl | None
    cutoffs: FloatArray  # (T, 2), radial and angular
    n_max: list[int]  # radial and angular
    basis_size: list[int]
    degree: int
    many_body: tuple[str, ...]
    neurons: int
    last_line: int

    @property
    def descriptors(self) -> int:
        """The number of descriptors, D."""
        return self.n_max[0] + 1 + (self.n_max[1] + 1) * (self.degree + len(self.many_body))

    def shapes(self) -> list[tuple[int, ...]]:
        """Return the shapes of the networks, B, both sets of coefficients, s and flexible ZBL."""
        types = len(self.elements)
        network = self.neurons * (self.descriptors + 2) + (self.version == 5)
        flexible = self.zbl is not None and self.zbl.outer == 0
        return [
            (1 if self.version == 3 else types, network),
            (1,),
            (self.n_max[0] + 1, self.basis_size[0] + 1, types, types),
            (self.n_max[1] + 1, self.basis_size[1] + 1, types, types),
            (self.descriptors,),
            (types * (types + 1) // 2 if flexible else 0, 10),
        ]


def _chunks(path: Path, skipped: int) -> Iterator[tuple[int, bytes]]:
    """Yield the text below the first `skipped` lines in pieces, each with the lines before it."""
    before = 0
    for chunk in text_chunks(path):
        if before >= skipped:
            yield before, chunk
        elif chunk.count(b"\n") >= skipped - before:
            yield skipped, chunk.split(b"\n", skipped - before)[-1]
        before += chunk.count(b"\n")


def _rows_of(before: int, chunk: bytes) -> Iterator[Row]:
    for line, text in content_lines(chunk.decode()):
        if words := words_of(text):
            yield before + line, words


def _version(line: int, word: str) -> tuple[int, bool]:
    """Return the version that a file's first word gives, and whether the model has ZBL."""
    first, quoted = word.lower(), f'line {line}: "{word[:40]}"'
    if found := re.fullmatch(r"nep([345])(_zbl)?", first):
        return int(found[1]), bool(found[2])
    if first in ("type", "version"):
        raise BadFile(f"{quoted} begins the input of a training, nep.in. Name its result, nep.txt.")
    kinds = [kind for part, kind in _OTHER_KINDS.items() if part in first]
    if first in ("nep", "nep_zbl"):
        kinds = ["a model in the old format of NEP2"]
    if kinds and first.startswith("nep"):
        raise BadFile(f"{quoted} marks {kinds[0]}, which mdtrans does not have. {_SUPPORTED}")
    raise BadFile(f"{quoted} is not the first word of a NEP model that mdtrans has. {_SUPPORTED}")


def _elements(line: int, words: Sequence[str], has_zbl: bool) -> tuple[list[str], list[int]]:
    """Return the symbols and the atomic numbers that follow a file's first word."""
    from ase.data import atomic_numbers

    if not words:
        raise BadFile(f"line {line}: needs the number of types and their elements.")
    count = whole_number(words[0], "the number of types", line, 1, MAX_TYPES)
    if count != len(words) - 1:
        raise BadFile(f"line {line}: declares {count} types, but names {len(words) - 1}.")
    names = [name.title() if name.title() in atomic_numbers else name for name in words[1:]]
    numbers = [atomic_numbers.get(name, 0) for name in names]
    for name, number in zip(names, numbers, strict=True):
        if names.count(name) > 1:
            raise BadFile(f'line {line}: the element "{name[:40]}" is named twice.')
        if has_zbl and not number:
            raise BadFile(
                f'line {line}: "{name[:40]}" is not a chemical symbol, and ZBL needs its atomic '
                "number."
            )
    return names, numbers


def _header_line(rows: Iterator[Row], after: int, keyword: str, *counts: int) -> Row:
    """Return the next line without its keyword. It must have one of these counts of values."""
    line, words = next(rows, (after, []))
    if not words:
        raise BadFile(f'line {line}: the file is cut short in its header, before "{keyword}".')
    if words[0].lower() != keyword.lower():
        raise BadFile(
            f'line {line}: must begin with "{keyword}", not "{words[0][:40]}". The lines after the '
            "first are zbl (only if the first word ends in _zbl), cutoff, n_max, basis_size, l_max "
            "and ANN, in that order."
        )
    if len(words) - 1 not in counts:
        allowed = " or ".join(map(str, sorted(set(counts))))
        allowed = f"{counts[0]} to {counts[-1]}" if len(counts) > 2 else allowed
        raise BadFile(f'line {line}: "{keyword}" needs {allowed} numbers, not {len(words) - 1}.')
    return line, words[1:]


def _bad_radii(line: int, name: str, inner: float, outer: float) -> BadFile:
    return BadFile(
        f"line {line}: {name} are {inner:g} and {outer:g} Å. The first must be smaller than the "
        "second, and not negative."
    )


def _zbl(line: int, words: Sequence[str], numbers: Sequence[int]) -> _Zbl:
    inner, outer = (finite_number(word, "a ZBL radius", line) for word in words[:2])
    if not (0 <= inner < outer or (inner == outer == 0 and len(words) == 2)):
        raise _bad_radii(line, "the ZBL radii", inner, outer)
    if len(words) == 2:
        return _Zbl(inner, outer, None)
    name = "the factor of the ZBL radii"
    if (factor := finite_number(words[2], name, line)) <= 0:
        raise BadFile(f"line {line}: {name} is {factor:g}, and must be positive.")
    if max(numbers) > len(_RADII):
        raise BadFile(f"line {line}: {name} is defined only for the elements up to plutonium.")
    return _Zbl(inner, outer, factor)


def _cutoffs(line: int, words: Sequence[str], types: int) -> FloatArray:
    """Return each type's radial and angular cutoff. The line ends in two counts of neighbours."""
    values = [finite_number(word, 'a value of "cutoff"', line) for word in words][:-2]
    for value in values:
        if value <= 0:
            raise BadFile(f"line {line}: a cutoff is {value:g} Å, and must be positive.")
        if value > MAX_CUTOFF:
            raise BadFile(
                f"line {line}: a cutoff is {value:g} Å, past the limit of {MAX_CUTOFF:g} Å."
            )
    return np.resize(values, (types, 2))


def _header(rows: Iterator[Row]) -> _Header:
    line, words = next(rows, (1, []))
    if not words:
        raise BadFile(f"line 1: the file is empty. {_SUPPORTED}")
    version, has_zbl = _version(line, words[0])
    elements, numbers = _elements(line, words[1:], has_zbl)
    zbl = None
    if has_zbl:
        line, words = _header_line(rows, line, "zbl", 2, 3)
        zbl = _zbl(line, words, numbers)
    line, words = _header_line(rows, line, "cutoff", 4, 2 * len(elements) + 2)
    cutoffs = _cutoffs(line, words, len(elements))
    line, words = _header_line(rows, line, "n_max", 2)
    n_max = [whole_number(word, "n_max", line, 0, MAX_ORDER) for word in words]
    line, words = _header_line(rows, line, "basis_size", 2)
    basis = [whole_number(word, "basis_size", line, 0, MAX_ORDER) for word in words]
    line, words = _header_line(rows, line, "l_max", *range(1, len(MANY_BODY_TERMS) + 2))
    degree = whole_number(words[0], "l_max", line, 0, MAX_DEGREE)
    switches = [finite_number(word, "a switch of l_max", line) for word in words[1:]]
    terms = tuple(term for term, on in zip(MANY_BODY_TERMS, switches, strict=False) if on)
    line, words = _header_line(rows, line, "ANN", 2)
    neurons = whole_number(words[0], "the number of neurons", line, 1, MAX_NEURONS)
    if finite_number(words[1], "the size of the second layer", line):
        raise BadFile(
            f"line {line}: the network has two hidden layers, which mdtrans does not have. Name a "
            "model with one layer, in which this line ends in 0."
        )
    return _Header(
        version, elements, numbers, zbl, cutoffs, n_max, basis, degree, terms, neurons, line
    )


def _numbers_in(before: int, chunk: bytes) -> FloatArray:
    """Return the numbers in a piece of the file. Only an unusual piece is read line by line."""
    with suppress(ValueError):
        values = np.fromiter(map(float, chunk.translate(_D_AS_E).split()), float)
        if np.isfinite(values).all():
            return values
    rows = _rows_of(before, chunk)
    return np.fromiter(
        (finite_number(word, "a parameter", line) for line, words in rows for word in words), float
    )


def _line_of(path: Path, header: _Header, position: int) -> int:
    """Return the line of the parameter at a position, by reading the file again."""
    for before, chunk in _chunks(path, header.last_line):
        if position < (count := len(_numbers_in(before, chunk))):
            lines = (line for line, words in _rows_of(before, chunk) for _ in words)
            return next(islice(lines, position, None))
        position -= count
    return header.last_line


def _parameters(path: Path, header: _Header) -> list[FloatArray]:
    """Return the numbers below the header, as arrays of the header's shapes."""
    shapes = header.shapes()
    sizes = [prod(shape) for shape in shapes]
    # The store grows with the file, so a header alone cannot claim any memory.
    store, found, expected, end = array("d"), 0, sum(sizes), b""
    for before, chunk in _chunks(path, header.last_line):
        values = _numbers_in(before, chunk)
        store.frombytes(values[: expected - len(store)].tobytes())
        found, end = found + len(values), (end + chunk[-100:])[-100:]
    if found != expected or _CUT_NUMBER.search(end):
        line = _line_of(path, header, min(found - 1, expected)) if found else header.last_line
        where = f"line {line}"
        counts = f"the header calls for {expected:,} numbers, and there are {found:,}"
        if found == expected:
            raise BadFile(f"{where}: the file is cut short within its last number.")
        if found < expected:
            raise BadFile(f"{where}: the file is cut short: {counts}. Check that it is whole.")
        if found == expected + sizes[0] + sizes[1]:
            raise BadFile(
                f"{where}: {counts}. The rest is a second network, so this is a polarizability "
                "model, which gives no forces. Name the file of a potential."
            )
        raise BadFile(
            f"{where}: {counts}. Look for repeated lines, and check that this is a potential and "
            "not a polarizability model."
        )
    parts = np.split(np.frombuffer(store), np.cumsum(sizes)[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _universal_zbl(zbl: _Zbl, numbers: Sequence[int]) -> FloatArray:
    table = np.tile([zbl.inner, zbl.outer, *_UNIVERSAL], (len(numbers), len(numbers), 1))
    if zbl.factor is not None:
        radii = np.array([float(f"{_RADII[number - 1] / 75:.6g}") for number in numbers])
        table[..., 0] = 0.0
        table[..., 1] = np.minimum(zbl.outer, zbl.factor * np.add.outer(radii, radii))
    return table


def _flexible_zbl(path: Path, header: _Header, pairs: FloatArray) -> FloatArray:
    names = header.elements
    first, second = np.triu_indices(len(names))
    for bad in np.flatnonzero((pairs[:, 0] < 0) | (pairs[:, 0] >= pairs[:, 1]))[:1]:
        line = _line_of(path, header, sum(map(prod, header.shapes()[:-1])) + 10 * int(bad))
        name = f"the ZBL radii of {names[first[bad]]}-{names[second[bad]]}"
        raise _bad_radii(line, name, pairs[bad, 0], pairs[bad, 1])
    table = np.empty((len(names), len(names), 10))
    table[first, second] = table[second, first] = pairs
    return table


def read_nep(path: Path) -> NepParameters:
    """Read a nep3, nep4 or nep5 potential, with or without ZBL."""
    with errors_naming(path):
        if path.stat().st_size > MAX_TABLE_MEGABYTES * 10**6:
            raise BadFile(f"the file is larger than the limit of {MAX_TABLE_MEGABYTES} MB.")
        if not (path.is_file() or path.is_dir()):  # The file is opened more than once.
            raise BadFile("this is a pipe or a device. Save the model in a file.")
        header = _header(row for piece in _chunks(path, 0) for row in _rows_of(*piece))
        networks, common_bias, radial, angular, scaler, pairs = _parameters(path, header)
        zbl = None
        if len(pairs):
            zbl = _flexible_zbl(path, header, pairs)
        elif header.zbl:
            zbl = _universal_zbl(header.zbl, header.numbers)
    types, neurons, descriptors = len(header.elements), header.neurons, header.descriptors
    networks = np.broadcast_to(networks, (types, networks.shape[1]))
    ends = neurons * (descriptors + np.arange(3))
    weights, biases, outputs, own_bias = np.split(networks, ends, axis=1)
    return NepParameters(
        version=header.version,
        elements=header.elements,
        radial_cutoffs=header.cutoffs[:, 0].copy(),
        angular_cutoffs=header.cutoffs[:, 1].copy(),
        degree=header.degree,
        many_body=header.many_body,
        weights=weights.reshape(types, neurons, descriptors),
        biases=biases,
        outputs=outputs,
        offsets=own_bias.sum(axis=1) + common_bias,  # Only nep5 has a column for β.
        radial=radial,
        angular=angular,
        scaler=scaler,
        zbl=zbl,
        numbers=np.array(header.numbers, dtype=np.int64),
    )
