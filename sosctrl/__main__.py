"""`python -m sosctrl`."""

import sys

from sosctrl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
