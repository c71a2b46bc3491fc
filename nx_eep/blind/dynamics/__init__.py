"""An EEP of how each row follows the one before."""
