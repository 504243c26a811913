"""The same as `cecnn evaluate`."""

import sys

from cecnn.cli.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
