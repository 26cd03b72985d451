"""From least squares to the posterior: a summary, a network, and the sum that is reported."""
