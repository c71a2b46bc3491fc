"""From signals as they were recorded to rows that fit the model. See docs/preprocessing.md."""
