"""What everything else stands on: arrays, the clock, errors, compilation and the version."""
