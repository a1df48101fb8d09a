"""One score over all the tracks."""
