"""The phases of a run. Each improves a shared `Standing`, through its executor."""
