"""The velocity bounds of all windows, intersected at the nodes of a grid."""
