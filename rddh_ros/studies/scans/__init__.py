"""The filter beside Nav2's collision monitor, among obstacles that are on no map."""
