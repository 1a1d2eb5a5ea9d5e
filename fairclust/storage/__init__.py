"""Places, locks, the work folder and the result's tables."""
