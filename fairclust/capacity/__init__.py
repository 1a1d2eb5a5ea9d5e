"""Sites with capacities: a bound by knapsacks, and a search over centers and assignments."""
