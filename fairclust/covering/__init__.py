"""Rounded cuts, and the covering LP by which they refute a guess."""
