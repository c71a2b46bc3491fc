"""Classes that are no exact EEP."""
