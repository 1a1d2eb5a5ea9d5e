"""Frozen values, from the request to the result, and the executor's protocol."""
