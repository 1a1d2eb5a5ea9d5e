"""Relaxations, which propose the numbers that proofs are made of."""
