"""`python -m retrieval` is the jaxpt command."""

from retrieval.command import main

raise SystemExit(main())
