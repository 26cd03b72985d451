"""Hypotheses about the signal, and their average by evidence."""
