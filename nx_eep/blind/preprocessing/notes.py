"""What preprocessing found and did, to be added up over blocks of rows and shown to people."""

from dataclasses import dataclass, fields
from typing import Any

from nx_eep._errors import listing
from nx_eep._typing import Node


@dataclass(frozen=True)
class RowNotes:
    gap_codes: frozenset[float] = frozenset()
    logged: frozenset[int] = frozenset()  # positions of columns
    outliers: int = 0
    lags: int = 0
    volatile: bool = False
    normal_scores: bool = False
    rows_lost: float = 0.0
    dependent: bool = False
    recentred: bool = False

    def __add__(self, other: "RowNotes") -> "RowNotes":
        def merged(name: str) -> Any:
            a, b = getattr(self, name), getattr(other, name)
            if name == "lags":
                return max(a, b)
            return a | b if isinstance(a, bool | frozenset) else a + b

        return RowNotes(*(merged(field.name) for field in fields(self)))

    def __bool__(self) -> bool:
        return self != RowNotes()

    @property
    def changes_scale(self) -> bool:
        return bool(self.logged or self.lags or self.volatile or self.normal_scores)

    def describe(self, nodes: list[Node], rows: int) -> dict[str, str]:
        """One sentence for each step that ran, in the order of the steps."""
        logged = [nodes[i] for i in sorted(self.logged)]
        which = "every node" if len(logged) == len(nodes) else listing(logged)
        steps = {
            "gap codes": self.gap_codes and f"read {self.codes_text} as a gap",
            "logarithms": logged and f"changes grow with the level; took logarithms of {which}",
            "outliers": self.outliers and f"treated {self.outliers:,} wild readings as gaps",
            "dependent rows": self.lags
            and f"kept what an autoregression of order {self.lags} cannot predict",
            "levels": self.recentred and "levels move between batches; centred each run of rows",
            "volatility": self.volatile and "rows differ in spread; divided each by its own",
            "long tails": self.normal_scores and "replaced readings by their normal scores",
            "frequencies": self.rows_lost
            and "weighted each band by the structure in it, which leaves about "
            f"{rows - self.rows_lost:,.0f} independent rows",
        }
        return {step: text for step, text in steps.items() if isinstance(text, str)}

    @property
    def codes_text(self) -> str:
        return " and ".join(f"{code:.10g}" for code in sorted(self.gap_codes))
