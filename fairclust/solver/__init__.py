"""The run: presolve, the steps of a recipe, and postsolve."""
