"""Judge a model against data."""
