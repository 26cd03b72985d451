__version__ = "0.1.0"

# The layout of a result, stored in its `xesprit_format` attribute.
FORMAT_VERSION = 2
