"""What the signals say about a given partition: its fit, its couplings, and pairs of its nodes."""
