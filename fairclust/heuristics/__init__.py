"""Plans: seeding, local search, annealing and the paper's rounding."""
