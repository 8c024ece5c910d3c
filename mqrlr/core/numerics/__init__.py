"""What all numerical code shares: array types, compiling, and BLAS's threads."""
