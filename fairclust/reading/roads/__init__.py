"""From a file of roads, and the places of points and sites, to the times between those."""
