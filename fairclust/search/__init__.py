"""Plans: seeding, covers, swaps and centroids."""
