"""Files into plain checked values. Nothing here needs JAX."""
