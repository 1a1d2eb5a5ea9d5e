"""Jobs on files: read and validate, solve over an executor, publish."""
