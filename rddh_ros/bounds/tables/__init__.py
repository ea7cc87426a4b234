"""The bounds of all stretches, intersected at the nodes of a grid."""
