"""Plans under capacities, where each point is assigned as well."""
