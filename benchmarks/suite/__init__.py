"""One result over many tracks: suite 1, and the challenge."""
