"""Regenerate the tables of docs/papers.md and docs/compare.md. EDGE_AGENT_DATA names the folder of measured records."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.papers import cui, guida, jouin, ranking, replace_table, yu, znidaric
from benchmarks.papers.records import data_folder
from benchmarks.papers.starts import DEFAULT

PAPERS = {"Žnidarič": znidaric, "Jouin": jouin, "Yu": yu, "Guida": guida}


def findings(data: Path, default_only: bool) -> Iterator[Sequence[str]]:
    yield "Paper", "Figure", "Published", "Ours", "Why they differ"
    for paper, module in ({} if default_only else PAPERS).items():
        yield from ((paper, *row) for row in module.rows(data))


TABLES = {"cui": cui.lines, "jouin": jouin.lines, "yu": yu.lines, "findings": findings, "ranking": ranking.lines}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--default", action="store_true", help="only the rows of the default method")
    args = parser.parse_args()
    if unknown := set(args.tables) - TABLES.keys():
        parser.error(f"there is no table {min(unknown)}; choose from {', '.join(TABLES)}")
    for name in args.tables or TABLES:
        page = "compare.md" if name == "ranking" else "papers.md"
        replace_table(page, TABLES[name](data_folder(), args.default), f"`{DEFAULT}`" if args.default else None)
