"""What produces agents: tuning, imitation, training through the dynamics, PPO and CEM."""
