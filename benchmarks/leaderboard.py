"""`sync-gym bench` as a script, with the same options."""

import sys

from sync_gym._command.main import main

if __name__ == "__main__":
    sys.exit(main(["bench", *sys.argv[1:]]))
