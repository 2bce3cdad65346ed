"""Novelty: a stretch of records, most of which lie far from all of the regime's earlier ones."""
