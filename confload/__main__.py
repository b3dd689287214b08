"""``python -m confload``, which is also how ``torchrun -m`` starts it."""

import sys

from confload.cli import main

if __name__ == "__main__":
    sys.exit(main())
