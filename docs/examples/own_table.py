"""Recover classes from your own CSV file: one column per node, one row per observation.

Prints node, class and confidence as CSV. The first column is taken as row labels if it is
unnamed, holds text or dates, or only ever increases.
"""

import argparse
import csv
import io
import sys
import warnings
from pathlib import Path

import pandas as pd

import nx_eep

SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("classes", nargs="?", type=int, help="how many; found if left out")
    parser.add_argument("--first-column", choices=["labels", "node"], help="overrule the guess")
    parser.add_argument("--ignore", nargs="*", default=[], help="columns that are not nodes")
    parser.add_argument("--sep", help="by default the commonest of , ; | and tab in the header")
    parser.add_argument("--decimal", default=".")
    parser.add_argument("--thousands")
    parser.add_argument("--na-values", nargs="*", help="further texts that mark a gap")
    parser.add_argument("--encoding", help="by default UTF-8, or UTF-16 if the file says so")
    parser.add_argument("--skiprows", type=int, default=0, help="lines above the header")
    parser.add_argument("--quotient", type=Path, help="draw the estimated quotient to this file")
    return parser.parse_args()


def read_lines(options):
    content = options.file.read_bytes()
    marked = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = content.decode(options.encoding or marked)
    except UnicodeDecodeError as error:
        raise ValueError(f"{error}; name the encoding, such as --encoding cp1252") from None
    lines = io.StringIO(text, newline=None).readlines()[options.skiprows :]
    return [line for line in lines if line.strip(",;|\t \n\x1a")]


def read_table(options):
    lines = read_lines(options)
    if not lines:
        raise ValueError("the file is empty")
    sep = options.sep or max(",;|\t", key=lines[0].count)
    if lines[0].lower().strip() == f"sep={sep}".strip():  # Excel's hint
        del lines[0]
    # pandas would rename repeated names, and pad or shift ragged rows, without a word.
    header, *rows = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    for number, row in enumerate(rows, start=1):
        if len(row) != len(header):
            raise ValueError(
                f"row {number} has {len(row)} fields and the header {len(header)}; see --sep, "
                "and --skiprows for a title above the header"
            )
    table = pd.read_csv(
        io.StringIO("".join(lines)),
        sep=sep,
        decimal=options.decimal,
        thousands=options.thousands,
        na_values=options.na_values,
        skipinitialspace=True,
    )
    table.columns = [name.strip() or f"Unnamed: {i}" for i, name in enumerate(header)]
    if unknown := set(options.ignore).difference(table.columns):
        raise ValueError(f"--ignore names {sorted(unknown)}, which the header lacks")
    first, table = table.iloc[:, 0], table.loc[:, ~table.columns.isin(options.ignore)]
    if first.name in table and (options.first_column or guess_kind(first)) == "labels":
        check_row_labels(first)
        table = table.iloc[:, 1:]
    # As datetimes, the library leaves these columns out and says so.
    return table.apply(lambda column: pd.to_datetime(column) if holds_dates(column) else column)


def check_row_labels(labels):
    print(f"note: {labels.name!r} labels the rows (see --first-column)", file=sys.stderr)
    if len(labels) and str(labels.iloc[-1]).strip().lower() in SUMMARIES:
        raise ValueError(f"the last row, {labels.iloc[-1]!r}, is no observation; delete it")
    if labels.dropna().duplicated().any():
        warnings.warn("row labels repeat; a long table needs a pivot first", stacklevel=1)


def holds_dates(column):
    return column.notna().any() and column.dropna().astype(str).str.match(r"\d{4}-\d\d-\d\d").all()


def guess_kind(column):
    first = column.dropna()
    numbers = pd.to_numeric(first.astype(str).str.replace(",", "."), errors="coerce")
    increasing = len(first) > 5 and (numbers.diff().iloc[1:] > 0).all()
    labels = column.name == "Unnamed: 0" or numbers.isna().mean() > 0.5 or increasing
    return "labels" if labels else "node"


def main():
    options = parse_options()
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    try:
        table = read_table(options)
        model = nx_eep.BlindEEP(options.classes, random_state=0).fit(table)
    except (OSError, LookupError, ValueError) as error:
        sys.exit(f"error: {error} (--help lists --ignore and the reading options)")
    print(f"note: {model.n_clusters_} classes, verdict {model.verdict_!r}", file=sys.stderr)
    result = pd.DataFrame({"class": model.partition_, "confidence": model.confidence_})
    sys.stdout.reconfigure(encoding="utf-8")
    result.to_csv(sys.stdout, index_label="node", float_format="%.2f", lineterminator="\n")
    if options.quotient:
        Q = nx_eep.estimate_quotient_graph(table, model.partition_)
        nx_eep.draw_quotient(Q).figure.savefig(options.quotient)


if __name__ == "__main__":
    main()
