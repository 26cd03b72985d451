"""The prior, which is a simulator of curves, and the training of the networks on it. No fit imports this."""
