"""The package's version, which also keys every stored task."""

__version__ = "0.3.0"
