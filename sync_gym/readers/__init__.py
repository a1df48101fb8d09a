"""Reading a user's network, frequencies and phases. Where a file can be read two ways, the user is asked."""

from sync_gym._support.imports import old_names
from sync_gym.readers.headings import FileOptions, Labels
from sync_gym.readers.networks import network_and_labels
from sync_gym.readers.values import read_values

__all__ = ["FileOptions", "Labels", "network_and_labels", "read_values"]
__all__ += ["read_network"]  # the old name of network_and_labels


__getattr__ = old_names(__name__)
