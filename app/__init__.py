"""Rackfit: network-aware placement of distributed applications."""

__version__ = "0.2.0"
