"""Run the paper's simulations, and print each result as: ours (the paper's)."""

import argparse
from pathlib import Path

from benchmarks.paper import critical_values, rates, sensitivity

PARTS = ("critical", "size", *rates.TABLES, "sensitivity")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--quick", action="store_true", help="few runs, and tables to d = 100")
    parser.add_argument("--seed", type=int, default=2006)
    parser.add_argument("--figure", type=Path, help="draw the sensitivity curves to this PNG")
    options = parser.parse_args()
    quick, seed = options.quick, options.seed
    runs, dimensions = (20, 2) if quick else (100, 5)
    if "critical" in options.only:
        critical_values.report(*((3, 500) if quick else (8, 10_000)), seed)
    if "size" in options.only:
        rates.report_size(500 if quick else 10_000, seed)
    for name, table in rates.TABLES.items():
        if name in options.only:
            rates.report_table(table, runs, dimensions, seed)
    if "sensitivity" in options.only:
        sensitivity.report(3 if quick else 50, seed, options.figure)


if __name__ == "__main__":
    main()
