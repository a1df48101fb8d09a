"""The `sync-gym` command."""
