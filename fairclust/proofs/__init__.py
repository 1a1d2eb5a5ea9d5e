"""What a result stores to prove its bound, and the checks that the solver and `verify` share."""
