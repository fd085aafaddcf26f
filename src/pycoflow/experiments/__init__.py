"""Workload generation, comparisons and sweeps."""
