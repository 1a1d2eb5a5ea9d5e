"""The paper's ClusterLP: its radii, its guesses, and its solution by decomposition."""
