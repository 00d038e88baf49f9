"""Block diagrams, gates, decision diagrams and signatures: logic, with no probability and no JAX."""
