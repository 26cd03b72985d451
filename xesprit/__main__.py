"""``python -m xesprit``."""

import sys

from xesprit.cli import main

if __name__ == "__main__":
    sys.exit(main())
