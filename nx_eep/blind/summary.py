"""A fit on one screen, in plain words."""

from textwrap import shorten, wrap
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from nx_eep._floats import TINY
from nx_eep._search import budget
from nx_eep._typing import Array, Node
from nx_eep.blind.claim import Claim
from nx_eep.blind.pipeline import Extraction
from nx_eep.blind.table.statistics import row_products

_WIDTH = 100  # characters
_MOST_CLASSES = 20  # each has a line, and the whole summary stays under 40 lines
_NAME_LENGTH = 24  # characters, so that a class's line holds at least two names
_DOUBTFUL = 2 / 3  # of confidence: the node's class is then under twice as likely as all others
_STEADY_AGREEMENT = 0.65  # Steinley (2004) calls a lower adjusted Rand index a poor recovery
_VERDICTS = {
    "clear": "the classes lie plainly apart",
    "eep": "the classes are an exact EEP, within the error of the data",
    "approximate": "the classes stand out, but are not shown to be an exact EEP",
    "none": "the signals show no class structure",
}
_MODELS = {
    "in step": "looking for nodes that move as one",
    "spectral": "k-means on the leading eigenvectors",
    "independence": "testing whether the nodes are independent",
    "directions": "the directions of the nodes' loadings",
    "edges": "recovering the edges",
    "symmetry": "refinement by tests",
    "dynamics": "the search of the dynamics",
    "exact": "the search for an exact EEP",
    "groups": "clustering the correlations",
    "outward": "k-means on the last eigenvectors",
    "streamed": "k-means on the correlations",
    "paper": "the paper's method",
    "count": "the number of classes alone, which leaves no choice",
}


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes or markup."""

    def __repr__(self) -> str:
        return str(self)


class Fit(Protocol):
    """The results of an estimator."""

    n_clusters: int | None
    n_clusters_: int
    partition_: dict[Node, int]
    confidence_: dict[Node, float]
    signs_: dict[Node, int]
    evidence_: dict[int, float]
    preprocessing_: dict[str, str]

    @property
    def verdict_(self) -> str: ...


def record_of(found: Extraction, *, given: bool) -> dict[str, Any]:
    """Return what else a summary needs of a fit, in plain containers so that pickles last."""
    recording = found.recording
    rows = recording.all_nodes.survey.rows
    if recording.readings is not None:
        rows = recording.readings.table.count_rows(recording.runner)
    claim = found.claim
    return {
        "rows": int(rows),
        "given": given,
        "model": claim.model,
        "misplaced": claim.misplaced if claim.is_eep else None,
        "arbitrary": claim.fails("unique"),
        "agreement": claim.agreement,
        "checks": {name: (bool(check), check.finding) for name, check in claim.checks.items()},
        "losers": {each.model: (each.count, _reason(each)) for each in found.rejected},
        "skipped": list(found.skipped),
        "near copies": _near_copies(found),
        "typicality": _typicality(found),
    }


def _near_copies(found: Extraction) -> list[list[Node]]:
    """Return the clusters that may be in step, if the chosen classes are others."""
    for claim in found.rejected:
        if claim.model == "in step" and claim.count > found.claim.count:
            shared = np.flatnonzero(np.bincount(claim.labels) > 1)
            return [[found.nodes[i] for i in np.flatnonzero(claim.labels == k)] for k in shared]
    return []


def _reason(rejected: Claim) -> str:
    failed = [check.finding for check in rejected.checks.values() if not check]
    if failed:
        return failed[0]
    return "its classes pass their checks, but the chosen ones say more"


def _typicality(found: Extraction) -> Array:
    """Return each node's covariance with its class, in standard units, or -inf if it has none."""
    recording = found.recording
    covariance = recording.covariance
    claim = found.claim
    n = covariance.size
    labels = claim.labels[recording.members]
    weights = 1 / covariance.deviations
    if claim.signs is not None:
        weights *= claim.signs[recording.members]
    classes = sparse.csr_array((weights, labels, np.arange(n + 1)))
    if budget.is_small(n):
        with_class = (classes.T @ covariance.matrix())[labels, np.arange(n)]
    else:  # the leading eigenpairs spare a pass over the table
        loadings = found.leading.vectors * np.sqrt(np.maximum(found.leading.values, TINY))
        with_class = row_products((classes.T @ loadings)[labels], loadings)
    typicality = np.full(len(found.nodes), -np.inf)
    typicality[recording.members] = with_class * weights
    return typicality


def summarize(fit: Fit, record: dict[str, Any], columns: list[Node], details: bool) -> Summary:
    """Describe a fit to these `columns`. An earlier version's `record` lacks entries."""
    title = f"{_classes(fit.n_clusters_)} among {len(fit.partition_):,} nodes"
    if record:
        title += f", from {record['rows']:,} rows"
    caution, next_step = _advice(fit, record)
    parts = [
        [title, f"Verdict {fit.verdict_!r}: {_VERDICTS[fit.verdict_]}.", *wrap(caution, _WIDTH)],
        _table(fit, record),
        [*_nodes_to_note(fit, columns), *_preprocessing(fit.preprocessing_)],
    ]
    if record.get("near copies"):
        clusters = [" = ".join(map(_name, each[:3])) for each in record["near copies"]]
        parts[2].insert(0, _listing("Copies, unless they are clusters in step", clusters))
    if record.get("skipped"):
        skipped = "; ".join(record["skipped"])
        parts[0] += wrap(f"Not looked for, among so many nodes: {skipped}.", _WIDTH)
    if details:
        parts.append([*_checks(record), _count(fit, record)])
    parts.append(wrap(f"Next: {next_step}", _WIDTH))
    return Summary("\n\n".join("\n".join(lines) for lines in parts))


def _advice(fit: Fit, record: dict[str, Any]) -> tuple[str, str]:
    """Return what a reader must know beside the verdict, if anything, and one next step."""
    if fit.verdict_ == "none":
        caution = "These classes are only the best guess." if fit.n_clusters_ > 1 else ""
        return caution, "record more rows, which may reveal classes."
    if record.get("model") == "in step":
        return (
            "The classes are in step: classmates move as one, and differ only by noise. Such a "
            "pattern is an EEP of the network.",
            "transverse_exponents says how stable each class is, if you know the equations.",
        )
    if record.get("arbitrary"):
        return (
            "They are an arbitrary pick: the graph is symmetric, and has other EEPs that are just "
            "as good. Another recording may give another one.",
            "leave the number of classes open, to get those that the data single out.",
        )
    if fit.verdict_ == "eep":
        return "", "estimate_quotient_graph gives the links between the classes."
    if fit.verdict_ == "clear":
        return "", "eep_goodness_of_fit tests whether they are an exact EEP."
    if record.get("misplaced") is not None:
        count = max(round(record["misplaced"]), 1)
        nodes = "1 node" if count == 1 else f"{count:,} nodes"
        return (
            f"An exact EEP seems to exist, but about {nodes} may be in the wrong class.",
            "record more rows, which will place the doubtful nodes.",
        )
    if _halves_disagree(record):
        return (
            f"The first and the second half of the rows agree only to {record['agreement']:.2f} "
            "of 1. The system may have changed, or the rows may be too few.",
            "fit each half of the rows on its own, and compare the classes.",
        )
    return "", "draw_correlations shows how well each class holds together."


def _halves_disagree(record: dict[str, Any]) -> bool:
    return record.get("agreement") is not None and record["agreement"] < _STEADY_AGREEMENT


def _checks(record: dict[str, Any]) -> list[str]:
    """Return the checks of the model that won, and why each other model lost."""
    if not record:
        return ["An earlier version made this fit and kept no checks; fit again to see them."]
    lines = [f"Found by {_MODELS[record['model']]}" + (":" if record["checks"] else ".")]
    for name, (passed, finding) in record["checks"].items():
        outcome = "passed" if passed else "failed"
        if passed and name == "reproducible" and _halves_disagree(record):
            outcome = "weak"
        lines += _wrapped(f"{outcome}: {finding}")
    if record["losers"]:
        lines.append("Not chosen:")
    for name, (count, reason) in record["losers"].items():
        lines += _wrapped(f"{_classes(count)} from {_MODELS[name]}: {reason}")
    return lines


def _count(fit: Fit, record: dict[str, Any]) -> str:
    if record.get("given", fit.n_clusters is not None):
        return "The number of classes was given."
    others = dict(fit.evidence_)
    own = others.pop(fit.n_clusters_, 0.0)
    if record.get("model") == "independence":
        return "No other number of classes was worth a search."
    if not others:
        return "No other number of classes was possible."
    second = max(others, key=others.__getitem__)
    if fit.verdict_ == "none":
        return f"No number of classes passed the checks; the best try had {second}."
    why = "scores best" if own >= others[second] else "is the best that the data support"
    return (
        f"Number of classes: {fit.n_clusters_} {why} ({_score(own)}); "
        f"next is {second} ({_score(others[second])})."
    )


def _table(fit: Fit, record: dict[str, Any]) -> list[str]:
    """Return a line for each of the largest classes."""
    nodes = list(fit.partition_)
    labels = np.array(list(fit.partition_.values()))
    confidence = np.array(list(fit.confidence_.values()))
    sizes = np.bincount(labels)
    most_typical_first = np.lexsort((-record.get("typicality", confidence), confidence < _DOUBTFUL))
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_CLASSES])
    lines = ["class    nodes  confidence  most typical members"]
    for k in shown:
        members = most_typical_first[labels[most_typical_first] == k]
        start = f"{k:5}{sizes[k]:9,}{confidence[members].mean():12.2f}  "
        names = [_name(nodes[i]) for i in members[:5]]
        lines.append(start + ", ".join(_that_fit(names, _WIDTH - len(start))))
    rest = np.delete(sizes, shown)
    if len(rest):
        lines.append(f"and {len(rest):,} more, none larger, with {rest.sum():,} nodes in all")
    return lines


def _nodes_to_note(fit: Fit, columns: list[Node]) -> list[str]:
    confidence = fit.confidence_
    doubtful = [node for node in confidence if confidence[node] < _DOUBTFUL]
    doubtful.sort(key=confidence.__getitem__)
    reversed_nodes = [node for node, sign in fit.signs_.items() if sign < 0]
    left_out = [column for column in columns if column not in confidence]
    lines = [
        _listing("Doubtful nodes", [f"{_name(v)} ({confidence[v]:.2f})" for v in doubtful]),
        _listing("Reversed nodes", list(map(_name, reversed_nodes))),
    ]
    if left_out:
        lines.append(_listing("Columns left out", list(map(_name, left_out))))
    return lines


def _listing(kind: str, names: list[str]) -> str:
    """Return one line with the number of `names`, and as many of them as fit."""
    if not names:
        return f"{kind}: none"
    start = f"{kind} ({len(names):,}): "
    shown = _that_fit(names, _WIDTH - len(start) - len(", ..."))
    if len(shown) < len(names):
        shown.append("...")
    return start + ", ".join(shown)


def _preprocessing(steps: dict[str, str]) -> list[str]:
    """Return the steps in full, or shortened, or by name alone, whichever first is few lines."""
    if not steps:
        return ["Preprocessing: none"]
    most_lines = 6
    lines = [line for name, text in steps.items() for line in _wrapped(f"{name}: {text}")]
    if len(lines) > most_lines:
        lines = [_line(f"{name}: {text}") for name, text in steps.items()]
    if len(lines) > most_lines:
        lines = _wrapped(f"{', '.join(steps)} (preprocessing_ has a sentence on each)")
    return ["Preprocessing:", *lines]


def _name(node: Node) -> str:
    """Return a node's name on one line, and with nothing that a terminal would obey."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(node))
    return text if len(text) <= _NAME_LENGTH else text[: _NAME_LENGTH - 3] + "..."


def _that_fit(names: list[str], room: int) -> list[str]:
    """Return the first `names`, as many as fit into `room` characters with commas between them."""
    ends = np.cumsum([len(name) + 2 for name in names]) - 2
    return names[: np.count_nonzero(ends <= room)]


def _line(text: str) -> str:
    return "  " + shorten(text, _WIDTH - 2, placeholder=" ...")


def _wrapped(text: str) -> list[str]:
    return wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _classes(count: int) -> str:
    return "1 class" if count == 1 else f"{count:,} classes"


def _score(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2f}"
