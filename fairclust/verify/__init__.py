"""Checking a stored result against its inputs, without solving."""
