"""From a fractional solution to a plan, as in the paper."""
