"""Conclusions drawn from results: which phase a point is in, and whether there is enough data."""
