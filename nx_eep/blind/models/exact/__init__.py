"""The posterior of an exact EEP, and the search over it."""
