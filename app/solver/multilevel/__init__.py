"""Large requests as graph partitioning: split the traffic graph along the fabric, then refine the boundaries."""
