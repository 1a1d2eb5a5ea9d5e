"""A file for each format. Each gives a `Source` of Arrow columns."""
