"""Capacities: a plan then says where each point goes, and a site's gain is a knapsack."""
