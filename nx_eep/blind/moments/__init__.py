"""From rows to their covariance and its eigenpairs."""
