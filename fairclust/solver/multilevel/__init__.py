"""Large inputs: solve on cells of points, and lift the plans and proofs back."""
