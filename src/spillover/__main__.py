"""`python -m spillover` is the `spillover` command."""

import sys

# Python has put the working folder first on its path. Nothing may be imported until it is off.
if not sys.flags.safe_path:
    del sys.path[0]

from spillover.cli.main import main

raise SystemExit(main())
