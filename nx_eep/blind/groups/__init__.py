"""Correlated columns of an ordinary table, which need be no EEP."""
