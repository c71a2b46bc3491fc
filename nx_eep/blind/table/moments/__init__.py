"""From rows to their covariance, transition matrix and eigenpairs.

The size of a table and its gaps are dealt with here, so that the models need not know of them.
"""
