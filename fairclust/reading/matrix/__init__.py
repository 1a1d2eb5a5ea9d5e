"""Supplied distances, from a table of any layout to tiles."""
