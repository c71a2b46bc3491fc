"""Whether the classes of a known graph stay synchronized."""
