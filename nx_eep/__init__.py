"""External equitable partitions for NetworkX, from edges or from node signals alone."""

from typing import TYPE_CHECKING, Any

from nx_eep._errors import EEPWarning
from nx_eep.blind.extraction import blind_eep_extraction
from nx_eep.blind.goodness import eep_goodness_of_fit
from nx_eep.blind.graph import estimate_graph
from nx_eep.blind.hierarchy import blind_eep_hierarchy
from nx_eep.blind.preprocess import preprocess_signals
from nx_eep.blind.quotient import estimate_quotient_graph
from nx_eep.blind.refinement import blind_eep_refinement
from nx_eep.drawing import (
    draw_correlations,
    draw_partition,
    draw_quotient,
    draw_signal,
    partition_colors,
    partition_layout,
)
from nx_eep.generators import hierarchical_eep_graph, planted_eep_graph, teng_li_graph
from nx_eep.metrics import (
    align_partition,
    extraction_error_bound,
    group_accuracy,
    matched_accuracy,
    projection_cost,
)
from nx_eep.partitions.approximate import approximate_external_equitable_partition
from nx_eep.partitions.checks import (
    eep_error,
    eep_violations,
    is_equitable_partition,
    is_external_equitable_partition,
)
from nx_eep.partitions.enumeration import all_external_equitable_partitions
from nx_eep.partitions.hierarchy import eep_hierarchy
from nx_eep.partitions.indicator import indicator_matrix, partition_cells, partition_from_indicator
from nx_eep.partitions.quotient import quotient_graph, quotient_laplacian
from nx_eep.partitions.refinement import (
    coarsest_equitable_partition,
    coarsest_external_equitable_partition,
)
from nx_eep.partitions.repair import nearest_eep_graph
from nx_eep.partitions.spectrum import structural_eigenvectors, transverse_eigenvalues
from nx_eep.signals.covariance import signals_from_covariance
from nx_eep.signals.filtering import filter_signals, low_pass_ratio
from nx_eep.signals.filters import heat_filter, polynomial_filter, resolvent_filter
from nx_eep.signals.sampling import low_pass_signals
from nx_eep.synchrony.blocks import transverse_blocks
from nx_eep.synchrony.exponents import master_stability_function, transverse_exponents
from nx_eep.synchrony.simulation import simulate_network

if TYPE_CHECKING:
    from nx_eep.blind.estimator import BlindEEP

__version__ = "0.3.0"

__all__ = [
    "BlindEEP",
    "EEPWarning",
    "align_partition",
    "all_external_equitable_partitions",
    "approximate_external_equitable_partition",
    "blind_eep_extraction",
    "blind_eep_hierarchy",
    "blind_eep_refinement",
    "coarsest_equitable_partition",
    "coarsest_external_equitable_partition",
    "draw_correlations",
    "draw_partition",
    "draw_quotient",
    "draw_signal",
    "eep_error",
    "eep_goodness_of_fit",
    "eep_hierarchy",
    "eep_violations",
    "estimate_graph",
    "estimate_quotient_graph",
    "extraction_error_bound",
    "filter_signals",
    "group_accuracy",
    "heat_filter",
    "hierarchical_eep_graph",
    "indicator_matrix",
    "is_equitable_partition",
    "is_external_equitable_partition",
    "low_pass_ratio",
    "low_pass_signals",
    "master_stability_function",
    "matched_accuracy",
    "nearest_eep_graph",
    "partition_cells",
    "partition_colors",
    "partition_from_indicator",
    "partition_layout",
    "planted_eep_graph",
    "polynomial_filter",
    "preprocess_signals",
    "projection_cost",
    "quotient_graph",
    "quotient_laplacian",
    "resolvent_filter",
    "signals_from_covariance",
    "simulate_network",
    "structural_eigenvectors",
    "teng_li_graph",
    "transverse_blocks",
    "transverse_eigenvalues",
    "transverse_exponents",
]


def __getattr__(name: str) -> Any:
    if name == "BlindEEP":  # on demand, because it imports scikit-learn
        from nx_eep.blind.estimator import BlindEEP

        return BlindEEP
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
