"""`python -m alloc_bench` is `seqalloc`."""

import sys

from alloc_bench.cli import main

if __name__ == "__main__":
    sys.exit(main())
