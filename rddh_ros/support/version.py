"""The release. setup.py and package.xml repeat it."""

__version__ = "0.1.0"
