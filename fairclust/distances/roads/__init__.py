"""Travel times on a road network: its graph, searches in that, and the times between places."""
