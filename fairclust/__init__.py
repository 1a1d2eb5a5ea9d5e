"""Socially fair clustering, with a proof of how near the optimum it is."""
