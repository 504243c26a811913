"""The same as `cecnn train`."""

import sys

from cecnn.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
