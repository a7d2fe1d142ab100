"""Prints the table of docs/benchmarks.md. Exits 1 if a target is missed."""

import argparse
import logging
import sys

from benchmarks import fleet, footprint, speed

PARTS = speed.PARTS | footprint.PARTS | fleet.PARTS

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"only these, of {', '.join(PARTS)}")
chosen = parser.parse_args().parts or PARTS
if unknown := set(chosen) - set(PARTS):
    parser.error(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")

logging.disable()  # the client library remarks on each session
print("| | Agent | Peer | Result | Target | Met |\n| --- | --- | --- | --- | --- | --- |")
all_hold = True
for name in chosen:
    for *cells, holds in PARTS[name]():
        print("|", " | ".join([*cells, "yes" if holds else "**no**"]), "|", flush=True)
        all_hold &= holds
sys.exit(not all_hold)
