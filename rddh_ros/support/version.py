"""The release. setup.py reads it from here, and a test holds package.xml to it."""

__version__ = "0.2.0"
