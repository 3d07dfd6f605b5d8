"""The working-set solver and the conic master problem."""
