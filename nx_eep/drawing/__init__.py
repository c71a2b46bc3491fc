"""Pictures of partitions, quotients, signals and correlations. Matplotlib loads on first use."""

from nx_eep.drawing.correlations import draw_correlations
from nx_eep.drawing.groups import partition_layout
from nx_eep.drawing.nodes import draw_partition, draw_signal, partition_colors
from nx_eep.drawing.quotient import draw_quotient

__all__ = [
    "draw_correlations",
    "draw_partition",
    "draw_quotient",
    "draw_signal",
    "partition_colors",
    "partition_layout",
]
