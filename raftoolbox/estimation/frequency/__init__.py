"""Identification from samples of a frequency response."""
