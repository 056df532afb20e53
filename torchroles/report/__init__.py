"""Plots, the HTML report, and TensorBoard summaries."""
