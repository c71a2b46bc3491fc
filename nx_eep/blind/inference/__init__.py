"""What the signals say about a given partition."""
