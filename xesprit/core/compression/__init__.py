"""The fewest decaying terms for a given largest error."""
