"""`python -m atsmjax`."""

from atsmjax.cli.app import main

main()
