"""From users' data to a validated problem."""
