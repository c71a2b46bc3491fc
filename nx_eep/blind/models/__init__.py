"""Each model proposes classes for a recording, and knows no other model."""
