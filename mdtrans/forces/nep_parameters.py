"""The parameters of a neuroevolution potential, as its file has them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdtrans.units import FloatArray, IntArray

MANY_BODY_TERMS = "222", "1111", "112", "123", "233", "134"


@dataclass(frozen=True)
class NepParameters:
    """A model of T types, with H neurons and D descriptors, in eV and Å.

    The arrays from `read_nep` may be views that are neither contiguous nor writable.
    """

    version: int  # 3, 4 or 5
    elements: list[str]
    radial_cutoffs: FloatArray  # (T,); a pair of types uses the mean of their two cutoffs
    angular_cutoffs: FloatArray  # (T,)
    degree: int  # the largest l of the three-body terms
    many_body: tuple[str, ...]  # those of `MANY_BODY_TERMS` that are switched on
    weights: FloatArray  # (T, H, D), w
    biases: FloatArray  # (T, H), b
    outputs: FloatArray  # (T, H), u
    offsets: FloatArray  # (T,), β + B
    radial: FloatArray  # (N_R + 1, K_R + 1, T, T); the central atom's type precedes the neighbour's
    angular: FloatArray  # (N_A + 1, K_A + 1, T, T)
    scaler: FloatArray  # (D,), s
    zbl: FloatArray | None  # (T, T, 10), r₁, r₂, p₁, d₁, …, p₄, d₄, with 0 ≤ r₁ < r₂
    numbers: IntArray  # (T,), the atomic numbers, or 0 for a name that is not an element's

    def select(self, types: Sequence[int]) -> "NepParameters":
        """Return the model of these types, in this order, with contiguous arrays of its own."""
        kept = np.array(types, dtype=np.int64)
        return replace(
            self,
            elements=[self.elements[one] for one in kept],
            radial_cutoffs=self.radial_cutoffs[kept],
            angular_cutoffs=self.angular_cutoffs[kept],
            weights=self.weights.take(kept, 0),
            biases=self.biases.take(kept, 0),
            outputs=self.outputs.take(kept, 0),
            offsets=self.offsets[kept],
            radial=self.radial.take(kept, 2).take(kept, 3),
            angular=self.angular.take(kept, 2).take(kept, 3),
            scaler=self.scaler.copy(),
            zbl=None if self.zbl is None else self.zbl.take(kept, 0).take(kept, 1),
            numbers=self.numbers[kept],
        )
