"""Result rows, and how they show: terminal, JSON, CSV, plots and HTML. Nothing here needs JAX."""
