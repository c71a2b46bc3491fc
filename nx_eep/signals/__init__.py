"""Graph filters, and signals made with them."""
