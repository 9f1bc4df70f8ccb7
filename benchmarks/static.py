"""What sampling the densities of the static Seebeck coefficient adds to a Green-Kubo run."""

import statistics

from benchmarks.common import machine, microseconds, nacl
from benchmarks.water import water

ROUNDS = 5


def main() -> None:
    """Time both in turns, for two melts and for water."""
    print(machine())
    for name, deck in (
        ("216 ions", nacl(216, duration="30 ps")),
        ("512 ions", nacl(512, duration="8 ps")),
        ("512 molecules", water(duration="3 ps")),
    ):
        plain, static = (
            deck | {"stage": [deck["stage"][0] | {"measure": measure}]}
            for measure in (["green-kubo"], ["green-kubo", "static-seebeck"])
        )
        extra = [100 * (microseconds(static) / microseconds(plain) - 1) for _ in range(ROUNDS)]
        print(f"{name}: {statistics.median(extra):.0f} % ({min(extra):.0f} to {max(extra):.0f})")


if __name__ == "__main__":
    main()
