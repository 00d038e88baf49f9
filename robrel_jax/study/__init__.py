"""Model files: their schemas, and what can be asked of any kind of model."""
