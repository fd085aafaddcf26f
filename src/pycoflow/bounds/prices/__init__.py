"""The bound from link prices: a Lagrangian relaxation of the links' capacities."""
