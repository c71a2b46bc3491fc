"""What an extraction found, and how far it can be trusted."""

from dataclasses import dataclass, field
from typing import Literal

from nx_eep._typing import Array

Verdict = Literal["clear", "eep", "approximate", "none"]


@dataclass(frozen=True)
class Finding:
    labels: Array
    confidence: Array
    verdict: Verdict
    evidence: dict[int, float] = field(default_factory=dict)
