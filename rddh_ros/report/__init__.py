"""Plots and the HTML report. The only importer of matplotlib."""
