"""Classes that show in the leading eigenvectors: the paper's method, and its relatives."""
