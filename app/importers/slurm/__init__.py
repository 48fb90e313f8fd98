"""Slurm's topology.conf, and the node lines of slurm.conf."""
