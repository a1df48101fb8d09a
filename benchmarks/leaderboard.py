"""`sync-gym bench` as a script, with the same options."""

import sys

from sync_gym.cli import main

if __name__ == "__main__":
    sys.exit(main(["bench", *sys.argv[1:]]))
