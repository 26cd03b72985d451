"""A few exponentials fitted by least squares: their coefficients, positions and errors."""
