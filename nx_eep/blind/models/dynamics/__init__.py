"""The EEP of the transition matrix. See docs/trajectories.md."""
