"""Pickles from version 0.1 look for the result of a test of fit in this module."""

from nx_eep.blind.inference.goodness import GoodnessOfFit

__all__ = ["GoodnessOfFit"]
