"""The tuning numbers. None of them can make a bound false or a plan infeasible."""
