"""Mixed-integer rounding cuts, and the covering LP by which they refute a guess."""
