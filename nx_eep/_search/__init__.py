"""Array code that the blind and the known-graph searches share."""
