"""The paper's algorithm: Hankel matrix, subspace, rank, exponents and filters."""
