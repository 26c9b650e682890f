"""The `dopt-stream` command, which is also `python -m dopt_stream`."""

import signal
import sys

from . import _native


def main() -> int:
    # The program installs its own handler, which would call Python's too.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["dopt-stream", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
