"""Plans: seeding, swaps, branch and bound, centroids."""
