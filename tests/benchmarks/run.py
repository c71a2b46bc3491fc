"""Run the benchmarks, each beside its peer, and print Markdown tables.

python tests/benchmarks/run.py [real] [recording] [accuracy] [speed] [defects] [edges] ...
"""

import argparse
import importlib
import sys
import warnings
from pathlib import Path

import nx_eep

PARTS = [
    "real",
    "recording",
    "accuracy",
    "symmetry",
    "trajectories",
    "hidden_graph",
    "default_call",
    "speed",
    "defects",
    "edges",
    "synchrony",
    "drawing",
    "scale",
    "cluster",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {PARTS}; all by default")
    parser.add_argument("--trials", type=int, default=5, help="graphs per accuracy case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--graphs", type=Path, help="a folder of real graph files, for two parts")
    parser.add_argument("--tables", type=Path, help="a folder of real tables, for `real`")
    parser.add_argument("--recordings", type=Path, help="a folder of those, for `hidden_graph`")
    options = parser.parse_args()
    sys.path.append(str(Path(__file__).parents[1]))  # for the recordings that the tests share
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts: {sorted(unknown)}")
    warnings.simplefilter("ignore", nx_eep.EEPWarning)
    for part in options.parts or PARTS:
        importlib.import_module(part).run(options)


if __name__ == "__main__":
    main()
