"""The scans that run beside the graph test. docs/method.md gives their formulas."""
