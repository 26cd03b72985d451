import xesprit
from xesprit._version import FORMAT_VERSION

# Add a line for each release series, and never change one. Both releases before 0.3 called themselves 0.1.0.
FORMAT_OF_SERIES = {"0.3": 3, "0.4": 3}


def test_a_new_file_format_takes_a_new_version():
    series = ".".join(xesprit.__version__.split(".")[:2])
    assert FORMAT_OF_SERIES[series] == FORMAT_VERSION
