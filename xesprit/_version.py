__version__ = "0.4.0"

# The layout of a result, stored in its `xesprit_format` attribute. A new one takes a new minor version.
FORMAT_VERSION = 3
