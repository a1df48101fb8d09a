"""The expert's planner, and the adjoint that gives it gradients."""
