"""The leaderboard, its reports, the reproduction of the paper and the speed benchmark."""
