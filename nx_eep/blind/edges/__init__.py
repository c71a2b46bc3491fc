"""The hidden graph, and the classes that it gives."""
