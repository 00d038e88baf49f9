"""The one optax engine behind every searched bound."""
