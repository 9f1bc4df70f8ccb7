"""Neuroevolution potentials in plain NumPy, and small random models to test with.

The energy follows its definition, with complex spherical harmonics and Wigner symbols. Its
gradients are finite differences, so no derivative is shared with the compiled kernel.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from math import factorial, prod, sqrt

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import special

from mdtrans.forces.nep_parameters import NepParameters
from mdtrans.readers.nep import read_nep

STEP = 1e-3  # Å
# These are the multiples of the step and the weights of the central difference of sixth order.
SHIFTS, WEIGHTS = np.array([-3, -2, -1, 1, 2, 3]), np.array([-1, 9, -45, 45, -9, 1]) / 60


@cache
def wigner(l1, l2, l3, m1, m2, m3):
    """Return the 3-j symbol for m₁ + m₂ + m₃ = 0, by Racah's formula."""
    triangle = prod(map(factorial, (l1 + l2 - l3, l1 - l2 + l3, l2 + l3 - l1)))
    projections = prod(map(factorial, (l1 + m1, l1 - m1, l2 + m2, l2 - m2, l3 + m3, l3 - m3)))
    total = 0.0
    for k in range(l1 + l2 - l3 + 1):
        terms = k, l1 + l2 - l3 - k, l1 - m1 - k, l2 + m2 - k, l3 - l2 + m1 + k, l3 - l1 - m2 + k
        if min(terms) >= 0:
            total += (-1) ** k / prod(map(factorial, terms))
    norm = sqrt(triangle * projections / factorial(l1 + l2 + l3 + 1))
    return (-1) ** (l1 - l2 - m3) * norm * total


def harmonics(degree, vectors):
    """Return Y_lm of the vectors' directions up to l = `degree`, at the last index l² + l + m."""
    x, y, z = np.moveaxis(vectors, -1, 0)[..., None]
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    ell, m = np.array([(ell, m) for ell in range(degree + 1) for m in range(-ell, ell + 1)]).T
    if hasattr(special, "sph_harm_y"):
        return special.sph_harm_y(ell, m, polar, azimuth)
    return special.sph_harm(m, ell, azimuth, polar)  # This is its name before SciPy 1.15.


def radial_functions(coefficients, distance, cutoff):
    """Return g_n (..., neighbours, n) from c[n][k] of each neighbour, (n, k, neighbours)."""
    chebyshev = chebvander(2 * (distance / cutoff - 1) ** 2 - 1, coefficients.shape[1] - 1)
    damping = (1 + np.cos(np.pi * distance / cutoff)) / 2
    return damping[..., None] * np.einsum("nkj,...jk->...jn", coefficients, (1 + chebyshev) / 2)


def neighbour_terms(file, centre, others, vectors, distance):
    """Return each neighbour's term in the radial descriptors, the moments A and the ZBL energy.

    `vectors` is (..., neighbours, 3). The unshifted `distance` decides on which side of each cutoff
    a neighbour is, so that no finite difference straddles a jump in the second derivative.
    """
    r = np.linalg.norm(vectors, axis=-1)
    cutoff = (file.radial_cutoffs[centre] + file.radial_cutoffs[others]) / 2
    radial = radial_functions(file.radial[:, :, centre, others], r, cutoff)
    radial *= (distance < cutoff)[:, None]

    cutoff = (file.angular_cutoffs[centre] + file.angular_cutoffs[others]) / 2
    near = distance < cutoff
    degree = max([file.degree, *map(int, "".join(file.many_body))])
    angles = np.zeros((*r.shape, (degree + 1) ** 2), complex)
    angles[..., near, :] = harmonics(degree, vectors[..., near, :])
    angular = radial_functions(file.angular[:, :, centre, others], r, cutoff)
    moments = angular[..., :, None] * angles[..., None, :]

    repulsion = np.zeros_like(r)
    if file.zbl is not None:
        pairs, z_i, z_j = file.zbl[centre, others], file.numbers[centre], file.numbers[others]
        inner, outer, p, d = pairs[:, 0], pairs[:, 1], pairs[:, 2::2], pairs[:, 3::2]
        switch = (1 + np.cos(np.pi * (r - inner) / (outer - inner))) / 2
        switch = np.where(distance < inner, 1.0, switch) * (near & (distance < outer))
        reduced = 2.134563 * (z_i**0.23 + z_j**0.23) * r
        screening = (p * np.exp(-d * reduced[..., None])).sum(axis=-1)
        repulsion = 0.5 * 14.399645 * z_i * z_j / r * switch * screening
    return radial, moments, repulsion


def descriptors(file, radial, moments):
    """Return q (..., D) from the sums over neighbours, (..., n) and (..., n, l² + l + m)."""

    def moment(ell, m):
        return moments[..., ell * ell + ell + m]

    def three_body(ell):
        return sum(np.abs(moment(ell, m)) ** 2 for m in range(-ell, ell + 1))

    def four_body(l1, l2, l3):
        return sum(
            wigner(l1, l2, l3, m1, m2, -m1 - m2)
            * (moment(l1, m1) * moment(l2, m2) * moment(l3, -m1 - m2)).real
            for m1, m2 in product(range(-l1, l1 + 1), range(-l2, l2 + 1))
            if abs(m1 + m2) <= l3
        )

    parts = [radial, *map(three_body, range(1, file.degree + 1))]
    for term in file.many_body:
        parts.append(7 / 15 * three_body(1) ** 2 if term == "1111" else four_body(*map(int, term)))
    return np.concatenate(parts, axis=-1)


def site_energy(file, centre, radial, moments, repulsion):
    """Return the energy of an atom of type `centre` from the sums over its neighbours."""
    scaled = file.scaler * descriptors(file, radial, moments)
    hidden = np.tanh(scaled @ file.weights[centre].T - file.biases[centre])
    return hidden @ file.outputs[centre] - file.offsets[centre] + repulsion


def surroundings(file, kind, positions, cell):
    """Yield each atom's neighbours, the vectors to them, and their terms in the atom's sums."""
    reach = max(file.radial_cutoffs.max(), file.angular_cutoffs.max())
    inverse = np.linalg.inv(cell)
    layers = np.ceil(reach * np.linalg.norm(inverse, axis=0) + 0.5).astype(int)
    images = np.array(list(product(*(range(-n, n + 1) for n in layers)))) @ cell
    for centre, position in zip(kind, positions, strict=True):
        apart = positions - position
        vectors = (apart - np.round(apart @ inverse) @ cell)[:, None] + images
        distance = np.linalg.norm(vectors, axis=-1)
        within = (distance > 0) & (distance < reach)
        atoms, vectors = np.nonzero(within)[0], vectors[within]
        yield atoms, vectors, neighbour_terms(file, centre, kind[atoms], vectors, distance[within])


def energies(file: NepParameters, kind, positions, cell):
    """Return the atoms' energies alone, which is much quicker than `evaluate`."""
    kind, positions, cell = np.asarray(kind), np.asarray(positions), np.asarray(cell)
    sites = zip(kind, surroundings(file, kind, positions, cell), strict=True)
    return np.array(
        [site_energy(file, a, *(term.sum(axis=0) for term in terms)) for a, (_, _, terms) in sites]
    )


def evaluate(file: NepParameters, kind, positions, cell):
    """Return the energies (atoms,), forces (atoms, 3) and virials (atoms, 3, 3) in eV and Å.

    `kind` indexes `file.elements`, and the rows of `cell` are the periodic vectors. With
    G = ∂Uᵢ/∂rᵢⱼ, the virial of the neighbour j gains −rᵢⱼ ⊗ G.
    """
    kind, positions, cell = np.asarray(kind), np.asarray(positions), np.asarray(cell)
    count = len(kind)
    energy, forces, virials = np.zeros(count), np.zeros((count, 3)), np.zeros((count, 3, 3))
    shifts = STEP * SHIFTS[:, None, None, None] * np.eye(3)[:, None]  # (shifts, axes, 1, 3)
    for i, (atoms, vectors, terms) in enumerate(surroundings(file, kind, positions, cell)):
        sums = [term.sum(axis=0) for term in terms]
        energy[i] = site_energy(file, kind[i], *sums)
        distance = np.linalg.norm(vectors, axis=-1)
        moved = neighbour_terms(file, kind[i], kind[atoms], vectors + shifts, distance)
        # Moving one neighbour changes only that neighbour's term in each sum.
        changed = [total - old + new for total, old, new in zip(sums, terms, moved, strict=True)]
        gradient = np.einsum("s,saj->ja", WEIGHTS / STEP, site_energy(file, kind[i], *changed))
        forces[i] += gradient.sum(axis=0)
        np.subtract.at(forces, atoms, gradient)
        np.subtract.at(virials, atoms, vectors[:, :, None] * gradient[:, None, :])
    return energy, forces, virials


def random_solid(rng, types, repeats=(2, 2, 2)):
    """Return the kinds, positions and skewed cell of a disordered solid of about 20 Å³ an atom."""
    lattice = 20 ** (1 / 3) * (np.eye(3) + rng.uniform(-0.08, 0.08, (3, 3)))
    positions = np.array(list(np.ndindex(*repeats))) @ lattice
    positions += rng.uniform(-0.4, 0.4, positions.shape)
    kind = rng.permutation(np.arange(len(positions)) % types)
    return kind, positions, np.array(repeats)[:, None] * lattice


def write_random_model(
    path,
    rng,
    elements,
    version=4,
    zbl=None,
    cutoffs_by_type=False,
    degree=4,
    switches=(True, False),
    n_max=(3, 2),
    basis_size=(5, 4),
    neurons=6,
    cutoffs=(5.0, 4.0),
):
    """Write a smooth random model whose forces in `random_solid` are about 1 eV/Å; return `path`.

    `zbl` is None, "fixed", "factor" (with φ) or "flexible", and reaches to at most 3 Å. `switches`
    are up to six flags for the terms 222, 1111, 112, 123, 233 and 134. With `cutoffs_by_type`, each
    type's cutoffs are up to 15 % below `cutoffs`.
    """
    types = len(elements)
    radii = {None: None, "fixed": "1.4 2.8", "factor": "1.4 2.8 0.9", "flexible": "0 0"}[zbl]
    cutoffs = rng.uniform(0.85, 1, (types, 2)) * cutoffs if cutoffs_by_type else cutoffs
    header = [
        f"nep{version}{'_zbl' * bool(zbl)} {types} {' '.join(elements)}",
        *[f"zbl {radii}"] * bool(zbl),
        f"cutoff {' '.join(f'{cutoff:g}' for cutoff in np.ravel(cutoffs))} 100 50",
        f"n_max {n_max[0]} {n_max[1]}",
        f"basis_size {basis_size[0]} {basis_size[1]}",
        " ".join(["l_max", str(degree), *(str(int(on)) for on in switches)]),
        f"ANN {neurons} 0",
    ]
    size = n_max[0] + 1 + (n_max[1] + 1) * (degree + sum(map(bool, switches)))
    networks = 1 if version == 3 else types
    weights = rng.normal(0, 1.5 / sqrt(size), (networks, neurons * size))
    biases, outputs = rng.normal(0, 0.4, (2, networks, neurons))
    own_bias, common_bias = rng.normal(size=(networks, int(version == 5))), rng.normal(size=1)
    # The coefficients fall with k, which keeps the radial functions smooth.
    coefficients = [
        rng.normal(size=(n + 1, k + 1, types**2)) / np.arange(1, k + 2)[:, None]
        for n, k in zip(n_max, basis_size, strict=True)
    ]
    pairs = types * (types + 1) // 2 if zbl == "flexible" else 0
    typical = [1.4, 2.7, 0.18, 3.2, 0.51, 0.94, 0.28, 0.4, 0.03, 0.2]
    flexible = typical * rng.uniform(0.9, 1.1, (pairs, 10))

    def write(scaler, outputs):
        blocks = np.hstack([weights, biases, outputs, own_bias])
        parts = blocks, common_bias, *coefficients, scaler, flexible
        numbers = [f"{value:15.7e}" for part in parts for value in part.ravel()]
        path.write_text("\n".join([*header, *numbers, ""]))

    write(np.ones(size), outputs)
    draft, solid = replace(read_nep(path), zbl=None), random_solid(rng, types)
    sample = [
        descriptors(draft, radial.sum(axis=0), moments.sum(axis=0))
        for _, _, (radial, moments, _) in surroundings(draft, *solid)
    ]
    scaler = 1 / np.maximum(np.abs(sample).max(axis=0), 1e-3)
    forces = evaluate(replace(draft, scaler=scaler), *solid)[1]
    write(scaler, outputs / np.sqrt(np.mean(forces**2)))
    return path
