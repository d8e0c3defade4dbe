"""`python -m dyndemand.cli` is the `dyndemand` command."""

from dyndemand.cli import main

main()
