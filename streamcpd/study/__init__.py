"""Many recordings as one study: found, checked against each other, summed up, and marked.

`checking.py` has the steps in their order.
"""
