"""`python -m pp_robust_tep` is the command `pp-robust-tep`."""

import sys

from pp_robust_tep.cli import main

if __name__ == "__main__":
    sys.exit(main())
