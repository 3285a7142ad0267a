"""`python -m spillover` is the `spillover` command."""

from spillover.cli.main import main

raise SystemExit(main())
