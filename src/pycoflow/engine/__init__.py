"""What turns priorities into segments: list scheduling and the online simulator."""
