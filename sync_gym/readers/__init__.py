"""Reading a user's network, frequencies and phases. Where a file can be read two ways, the user is asked."""

from sync_gym.readers.headings import FileOptions, Labels
from sync_gym.readers.networks import read_network
from sync_gym.readers.values import read_values

__all__ = ["FileOptions", "Labels", "read_network", "read_values"]
