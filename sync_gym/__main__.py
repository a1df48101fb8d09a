"""`python -m sync_gym` is the `sync-gym` command."""

import sys

from sync_gym._command.main import main

if __name__ == "__main__":
    sys.exit(main())
