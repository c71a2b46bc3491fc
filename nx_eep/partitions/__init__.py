"""Partitions of a graph whose edges are known."""
