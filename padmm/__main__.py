"""`python -m padmm`."""

import sys

from padmm._cli import main

if __name__ == "__main__":
    sys.exit(main())
