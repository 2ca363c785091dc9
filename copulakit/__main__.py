"""`python -m copulakit`."""

from copulakit.cli import main

raise SystemExit(main())
