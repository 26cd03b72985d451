"""The numerical core: NumPy only, on batches of series, with time in units of one step.

Axes are named alike throughout: ``B`` series, ``C`` components that share their poles, ``N`` samples
and ``P`` poles. No result depends on the other series in a batch.
"""
