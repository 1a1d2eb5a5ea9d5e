"""Can k sites reach every point within a radius? A cover says yes, and a tree of LPs says no."""
