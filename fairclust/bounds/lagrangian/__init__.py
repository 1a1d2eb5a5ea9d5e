"""The Lagrangian relaxation of the constraints that each point has one center."""
