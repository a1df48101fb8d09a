"""The Gymnasium environments, and the adapter for Stable-Baselines3."""
