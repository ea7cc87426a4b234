"""Whether the recordings refute the declared bounds."""
