"""Rackfit: network-aware placement of distributed applications."""

__version__ = "0.1.0"
