"""The paper's estimator, on arrays alone."""
