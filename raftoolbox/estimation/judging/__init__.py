"""The verdict on a finished model: measure it on its data, and say what the figures mean."""
