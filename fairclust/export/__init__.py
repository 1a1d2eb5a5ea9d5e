"""A result for spreadsheets and GIS programs."""
