"""The network as one graph of named nodes and links, the ways to build it, and its routes."""
