"""Ring effects, pooled or by site, and the edges of a curve."""
