"""Preparing the rows, and their moments. Nothing here knows a model."""
