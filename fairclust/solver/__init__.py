"""The run: presolve, its phases, and postsolve."""
