"""Any function of a row or of two rows: its weighted sums, and the optimisers that descend them."""
