"""Speed measurements, and the peers to compare with."""
