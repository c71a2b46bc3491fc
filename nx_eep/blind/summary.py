"""A fit on one screen, in plain words."""

from textwrap import shorten, wrap
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_eep._typing import Node

if TYPE_CHECKING:
    from nx_eep.blind.estimator import BlindEEP

_WIDTH = 100  # characters
_MOST_CLASSES, _MOST_STEPS, _MOST_LOSERS = 10, 6, 3  # lines, so that the whole stays under 40
_NAME_LENGTH = 24  # characters, so that a class's line holds at least two names
_DOUBTFUL = 2 / 3  # of confidence: the node's class is then under twice as likely as all others
_VERDICTS = {
    "clear": "the classes lie plainly apart",
    "eep": "the classes are an exact EEP, within the error of the data",
    "approximate": "the classes stand out, but are not shown to be an exact EEP",
    "none": "the signals show no class structure",
}
_MODELS = {
    "spectral": "k-means on the leading eigenvectors",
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


def summarize(model: "BlindEEP") -> Summary:
    title = f"{_classes(model.n_clusters_)} among {len(model.partition_):,} nodes"
    if record := model._record:  # estimators from earlier versions have none
        title += f", from {record['rows']:,} rows"
    parts = [
        [title, *_verdict(model, record), _count(model, record)],
        _table(model, record),
        [*_nodes_to_note(model), *_preprocessing(model.preprocessing_)],
    ]
    return Summary("\n\n".join("\n".join(lines) for lines in parts))


def _verdict(model: "BlindEEP", record: dict[str, Any]) -> list[str]:
    lines = [f"Verdict {model.verdict_!r}: {_VERDICTS[model.verdict_]}."]
    if "model" not in record:
        return [
            *lines,
            "An earlier version made this fit and kept no checks; fit again to see them.",
        ]
    lines.append(f"Found by {_MODELS[record['model']]}" + (":" if record["checks"] else "."))
    for name, (passed, finding) in record["checks"].items():
        lines.append(_line(f"{'passed' if passed else 'failed'} '{name}': {finding}"))
    if losers := list(record["losers"].items())[-_MOST_LOSERS:]:
        lines.append("Not chosen:")
    for name, (count, reason) in losers:
        lines.append(_line(f"{name} model, {_classes(count)}: {reason}"))
    return lines


def _count(model: "BlindEEP", record: dict[str, Any]) -> str:
    scores, count = dict(model.evidence_), model.n_clusters_
    if record.get("given", model.n_clusters is not None):
        return "The number of classes was given."
    own = scores.pop(count, 0.0)
    if not scores:
        return "No other number of classes was possible."
    second = max(scores, key=scores.__getitem__)
    if model.verdict_ == "none":
        return f"No number of classes passed the checks; the best try had {second}."
    why = "scores best" if own >= scores[second] else "is the fewest with nearly the best score"
    best, next_best = f"{count} {why} ({_score(own)})", f"{second} ({_score(scores[second])})"
    return f"Number of classes: {best}; next is {next_best}."


def _table(model: "BlindEEP", record: dict[str, Any]) -> list[str]:
    nodes, labels = list(model.partition_), np.array(list(model.partition_.values()))
    confidence, sizes = np.array(list(model.confidence_.values())), np.bincount(labels)
    order = np.lexsort((-record.get("typicality", confidence), confidence < _DOUBTFUL))
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_CLASSES])
    lines = ["class    nodes  confidence  most typical members"]
    for k in shown:
        members = order[labels[order] == k]
        start = f"{k:5}{sizes[k]:9,}{confidence[members].mean():12.2f}  "
        lines.append(start + _names([_name(nodes[i]) for i in members[:5]], _WIDTH - len(start)))
    if len(rest := np.delete(sizes, shown)):
        lines.append(f"and {len(rest):,} more, none larger, with {rest.sum():,} nodes in all")
    return lines


def _nodes_to_note(model: "BlindEEP") -> list[str]:
    confidence, lines = model.confidence_, []
    doubtful = sorted(
        (v for v, c in confidence.items() if c < _DOUBTFUL), key=confidence.__getitem__
    )
    kinds = {
        "Doubtful nodes": doubtful,
        "Reversed nodes": [node for node, sign in model.signs_.items() if sign < 0],
        "Columns left out": [column for column in model._columns if column not in confidence],
    }
    for kind, nodes in kinds.items():
        start = f"{kind} ({len(nodes):,}): "
        names = [
            _name(v) + (f" ({confidence[v]:.2f})" if nodes is doubtful else "") for v in nodes[:30]
        ]
        if nodes:
            listed = _names(names, _WIDTH - len(start) - len(", ..."))
            lines.append(start + listed + ", ..." * (listed != ", ".join(names)))
        elif kind != "Columns left out":
            lines.append(f"{kind}: none")
    return lines


def _preprocessing(steps: dict[str, str]) -> list[str]:
    if not steps:
        return ["Preprocessing: none"]
    lines = [line for name, text in steps.items() for line in _wrapped(f"{name}: {text}")]
    if len(lines) > _MOST_STEPS:
        lines = [_line(f"{name}: {text}") for name, text in steps.items()]
    if len(lines) > _MOST_STEPS:
        lines = _wrapped(f"{', '.join(steps)} (preprocessing_ has a sentence on each)")
    return ["Preprocessing:", *lines]


def _name(node: Node) -> str:
    """On one line, and with nothing that a terminal would obey."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(node))
    return text if len(text) <= _NAME_LENGTH else text[: _NAME_LENGTH - 3] + "..."


def _names(names: list[str], room: int) -> str:
    """As many as fit."""
    return ", ".join(
        names[: np.count_nonzero(np.cumsum([len(name) + 2 for name in names]) <= room + 2)]
    )


def _line(text: str) -> str:
    return "  " + shorten(text, _WIDTH - 2, placeholder=" ...")


def _wrapped(text: str) -> list[str]:
    return wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _classes(count: int) -> str:
    return "1 class" if count == 1 else f"{count:,} classes"


def _score(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2f}"
