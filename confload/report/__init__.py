"""Figures, result tables and the HTML page."""
