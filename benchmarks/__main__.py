"""Runs the benchmarks that are named, or all of them, and prints each beside its baseline."""

from __future__ import annotations

import argparse
import sys

from benchmarks import cluster, maths, scale, switch

ROWS = {**maths.ROWS, **switch.ROWS, **scale.ROWS, **cluster.ROWS}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ROWS))
    names = parser.parse_args().names or list(ROWS)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"there is no benchmark {unknown[0]!r}: choose from {', '.join(ROWS)}")
    print("| name | work | measured | baseline | ratio | target | met |\n|---|---|---|---|---|---|---|")
    for name in names:
        print(f"measuring {name} ...", end="\r", file=sys.stderr, flush=True)
        row = ROWS[name]()
        print(
            f"| `{name}` | {row.work} | {row.measured:.3g} {row.unit} "
            f"| {row.baseline}: {row.baseline_value:.3g} {row.unit} | {row.ratio:.3g} | {row.target} "
            f"| {'yes' if row.met else 'NO'} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
