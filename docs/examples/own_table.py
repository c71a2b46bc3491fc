"""Recover classes from your own CSV file: one column per node, one row per observation.

Prints node, class and confidence as CSV. The first column is taken as row labels if it is
unnamed, holds text or dates, or only ever rises or falls.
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
    parser.add_argument("--transpose", action="store_true", help="the rows are the nodes")
    parser.add_argument("--first-column", choices=["labels", "node"], help="overrule the guess")
    parser.add_argument("--ignore", nargs="*", default=[], help="columns to leave out")
    parser.add_argument("--sep", help="by default whichever of ; tab | , the rows hold")
    parser.add_argument("--decimal", help="by default a comma if semicolons part such numbers")
    parser.add_argument("--thousands")
    parser.add_argument("--na-values", nargs="*", help="further texts that mark a gap")
    parser.add_argument("--encoding", help="by default UTF-8, or UTF-16 if the file says so")
    parser.add_argument("--skiprows", type=int, help="lines above the header; found if left out")
    parser.add_argument("--quotient", type=Path, help="draw the estimated quotient to this file")
    return parser.parse_args()


def read_fields(options):
    """The file as a frame of text, with the header in its first row, and the separator."""
    content = options.file.read_bytes()
    marked = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        lines = io.StringIO(content.decode(options.encoding or marked), newline=None).readlines()
    except UnicodeDecodeError as error:
        raise ValueError(f"{error}; name the encoding, such as --encoding cp1252") from None
    lines = pd.Series([line for line in lines[options.skiprows :] if line.strip(",;|\t \n\x1a")])
    if len(lines) < 2:
        raise ValueError("the file has no rows of data")
    sep = options.sep or next((s for s in ";\t|" if lines.str.count(f"[{s}]").median() > 0), ",")
    fields = pd.DataFrame(
        csv.reader(lines, delimiter=sep, skipinitialspace=True)
    )  # pads short rows
    fields = fields.apply(lambda column: column.str.strip()).replace("", None)
    if options.skiprows is None:  # a title fills far fewer fields than the header does
        filled = fields.count(axis=1)
        fields = fields[(filled > filled.max() / 2).cummax()]
    return fields.dropna(axis=1, how="all"), sep


def read_table(options):
    fields, sep = read_fields(options)
    if len(nameless := fields.columns[1:][fields.iloc[0, 1:].isna()]):
        raise ValueError(f"column {nameless[0] + 1} has values but no name; see --sep, --skiprows")
    if unknown := set(options.ignore).difference(fields.iloc[0]):
        raise ValueError(f"--ignore names {sorted(unknown)}, which the header lacks")
    fields = fields.loc[:, ~fields.iloc[0].isin(options.ignore)]
    fields = fields.T if options.transpose else fields
    header, text = fields.iloc[0].fillna(""), fields.iloc[1:].to_csv(header=False, index=False)
    commas = sep != "," and fields.iloc[1:].stack().str.fullmatch(r"[-+]?[\d.]*,\d+([eE].+)?").any()
    decimal = options.decimal or ("," if commas and options.thousands != "," else ".")
    numbers = {"decimal": decimal, "thousands": options.thousands, "na_values": options.na_values}
    table = pd.read_csv(io.StringIO(text), header=None, **numbers).set_axis(header, axis=1)
    if options.transpose or (options.first_column or guess_kind(table.iloc[:, 0])) == "labels":
        check_row_labels(table.iloc[:, 0])
        table = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0]))  # they may be times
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
    numbers = pd.to_numeric(column.dropna(), errors="coerce")
    steps = numbers.diff().iloc[1:]
    is_sorted = len(numbers) > 5 and ((steps > 0).all() or (steps < 0).all())
    return "labels" if not column.name or numbers.isna().mean() > 0.5 or is_sorted else "node"


def main():
    options = parse_options()
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    try:
        table = read_table(options)
        model = nx_eep.BlindEEP(options.classes, random_state=0).fit(table)
    except (OSError, LookupError, ValueError) as error:
        sys.exit(f"error: {error} (--help lists --ignore and the reading options)")
    print(f"note: {model.n_clusters_} classes, verdict {model.verdict_!r}", file=sys.stderr)
    for step, text in model.preprocessing_.items():
        print(f"note: {step}: {text}", file=sys.stderr)
    result = pd.DataFrame({"class": model.partition_, "confidence": model.confidence_})
    sys.stdout.reconfigure(encoding="utf-8")
    result.to_csv(sys.stdout, index_label="node", float_format="%.2f", lineterminator="\n")
    if options.quotient:
        Q = nx_eep.estimate_quotient_graph(table, model.partition_)
        nx_eep.draw_quotient(Q).figure.savefig(options.quotient)


if __name__ == "__main__":
    main()
