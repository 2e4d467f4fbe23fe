"""`python -m vection`."""

from vection.cli import main

main()
