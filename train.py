"""Fit one configuration, or with -m a sweep. The same as `dyndemand train`."""

import sys

from dyndemand.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
