"""An EEP of the covariance."""
