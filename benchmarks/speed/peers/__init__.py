"""The same work in other libraries, each written as well as we could, for `sync-gym speed`."""
