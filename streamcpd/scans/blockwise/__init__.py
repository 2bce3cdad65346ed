"""From records to running sums of each block's statistics."""
