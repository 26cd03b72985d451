"""The poles in a band of frequencies: shift, filter, thin and fit."""
