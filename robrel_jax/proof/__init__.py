"""Proofs that no prior lies outside a searched bound: enclosures of boxes of strengths, and branch and bound."""
