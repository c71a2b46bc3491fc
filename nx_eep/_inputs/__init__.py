"""The only place that knows the forms in which users pass graphs, partitions and signals."""
