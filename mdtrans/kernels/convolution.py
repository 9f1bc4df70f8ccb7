"""Convolving the charges on a mesh with influence functions, by Fourier transforms.

Two planes of real numbers are transformed along the second edge at once, as the real and the
imaginary part. Half of those waves suffice, and they become the vector lanes for the other two
edges. The way back transforms the complex conjugate, so it needs no inverse transform.
"""

from typing import NamedTuple

import numpy as np

from mdtrans.jit import helper
from mdtrans.kernels.fft import (
    ADJACENT,
    COMPLEX,
    LINES,
    Transform,
    conjugate,
    fft,
    get,
    new_transform,
    times_i,
)
from mdtrans.simd import aligned, aligned_zeros, load, store, transpose, zeros
from mdtrans.units import AnyArray, FloatArray

_SQUARE = LINES * COMPLEX  # the numbers in as many elements as an element has lanes


class Convolution(NamedTuple):
    """Transforms and buffers. A band is LINES waves along the second edge."""

    transforms: tuple[Transform, Transform, Transform]
    weights: AnyArray  # (fields, bands, points, planes, LINES) the influence functions
    spectra: AnyArray  # (fields, planes, bands × padded points × COMPLEX)
    work: AnyArray  # (threads, 4, longest padded edge × COMPLEX)


def _vectors(count: int) -> int:
    return -(-count // LINES)


def arrange(weights: FloatArray) -> FloatArray:
    """Lay out influence functions (fields, planes, waves, points) as `Convolution.weights`.

    The waves along the second edge are 0 ≤ n < rows/2. The weights are halved, because
    `to_waves` leaves out the factor ½ when it separates two planes.
    """
    fields, planes, waves, points = weights.shape
    padded = np.pad(weights / 2, ((0, 0), (0, 0), (0, -waves % LINES), (0, 0)))
    return padded.reshape(fields, planes, -1, LINES, points).transpose(0, 2, 4, 1, 3)


def new_convolution(
    weights: FloatArray, mesh: tuple[int, ...], real: type, threads: int
) -> Convolution:
    """Allocate the convolution with influence functions in the form that `arrange` takes."""
    first, second, third = (new_transform(length, real) for length in mesh)
    # Planes an odd number of elements long do not compete for the same cache sets.
    plane = _vectors(weights.shape[2]) * _vectors(mesh[2]) * _SQUARE + COMPLEX
    return Convolution(
        (first, second, third),
        aligned(arrange(weights), real),
        aligned_zeros((len(weights), mesh[0], plane), real),
        aligned_zeros((threads, 4, _vectors(max(mesh)) * _SQUARE), real),
    )


@helper
def _sizes(c: Convolution) -> tuple[int, int, int, int]:
    """Return the rows, the bands, the points along the third edge, and the numbers in a band."""
    bands, points = c.weights.shape[1:3]
    return len(c.transforms[1].roots) // 2, bands, points, -(-points // LINES) * _SQUARE


@helper
def _along_third_edge(c: Convolution, spectrum: AnyArray, work: AnyArray) -> None:
    _, bands, _, size = _sizes(c)
    for band in range(bands):
        line = spectrum[band * size :]
        fft(c.transforms[2], line, ADJACENT, line, ADJACENT, work)


@helper
def to_waves(c: Convolution, rank: int, mesh: AnyArray, first: int, end: int) -> None:
    """Transform the planes from `first` to `end` along the last two edges."""
    (rows, bands, points, size), work, spectra = _sizes(c), c.work[rank], c.spectra[0]
    line, separate = work[2], work[:2]
    for one in range(first, end, 2):
        two = min(one + 1, end - 1)
        for z in range(0, points, LINES):
            for y in range(rows):
                store(line, (y * COMPLEX,), load(mesh, (one, y, z), LINES))
                store(line, (y * COMPLEX + LINES,), load(mesh, (two, y, z), LINES))
            fft(c.transforms[1], line, ADJACENT, line, ADJACENT, work)
            for n in range((rows + 1) // 2):
                opposite = rows - n if n else n
                a, b = get(line, n * COMPLEX), conjugate(get(line, opposite * COMPLEX))
                store(separate, (0, n * COMPLEX), a + b)
                store(separate, (1, n * COMPLEX), times_i(b - a))
            for n in range((rows + 1) // 2, bands * LINES):
                store(separate, (0, n * COMPLEX), zeros(line, COMPLEX))
                store(separate, (1, n * COMPLEX), zeros(line, COMPLEX))
            for plane in range(one, two + 1):
                for band in range(bands):
                    at = band * size + z * COMPLEX
                    _transpose(separate[plane - one], band * _SQUARE, spectra[plane], at)
        for plane in range(one, two + 1):
            _along_third_edge(c, spectra[plane], work)


@helper
def _transpose(source: AnyArray, at: int, target: AnyArray, to: int) -> None:
    """Exchange the lanes and the elements of LINES elements."""
    for part in range(0, COMPLEX, LINES):
        transpose(source, at + part, target, to + part, COMPLEX)


@helper
def convolve(c: Convolution, rank: int, fields: int, first: int, end: int) -> None:
    """Transform some lines along the first edge, weight them for each field, and go back."""
    (_, _, points, size), work, spectra = _sizes(c), c.work[rank], c.spectra
    waves, weighted, (_, planes, step) = work[2], work[3], spectra.shape
    for line in range(first, end):
        band, z = divmod(line, points)
        at = band * size + z * COMPLEX
        fft(c.transforms[0], spectra[0, 0, at:], step, waves, ADJACENT, work)
        for field in range(fields):
            weights = c.weights[field, band, z]
            for x in range(planes):
                weight, n = load(weights, (x, 0), LINES), x * COMPLEX
                store(weighted, (n,), load(waves, (n,), LINES) * weight)
                store(weighted, (n + LINES,), 0.0 - load(waves, (n + LINES,), LINES) * weight)
            fft(c.transforms[0], weighted, ADJACENT, spectra[field, 0, at:], step, work)


@helper
def to_mesh(c: Convolution, rank: int, field: int, mesh: AnyArray, first: int, end: int) -> None:
    """Transform a field's planes back. Up to LINES − 1 numbers after each row are overwritten."""
    (rows, bands, points, size), work, spectra = _sizes(c), c.work[rank], c.spectra[field]
    line, separate = work[2], work[:2]
    for one in range(first, end, 2):
        two = min(one + 1, end - 1)
        for plane in range(one, two + 1):
            _along_third_edge(c, spectra[plane], work)
        for z in range(0, points, LINES):
            for plane in range(one, two + 1):
                for band in range(bands):
                    at = band * size + z * COMPLEX
                    _transpose(spectra[plane], at, separate[plane - one], band * _SQUARE)
            store(line, (rows // 2 * COMPLEX,), zeros(line, COMPLEX))
            for n in range((rows + 1) // 2):
                a, b = get(separate[0], n * COMPLEX), times_i(get(separate[two - one], n * COMPLEX))
                store(line, ((rows - n) * COMPLEX if n else n,), conjugate(a - b))
                store(line, (n * COMPLEX,), a + b)
            fft(c.transforms[1], line, ADJACENT, line, ADJACENT, work)
            for y in range(rows):
                store(mesh, (two, y, z), load(line, (y * COMPLEX + LINES,), LINES))
                store(mesh, (one, y, z), load(line, (y * COMPLEX,), LINES))
