"""The subcommands of `sync-gym` that run benchmarks."""
