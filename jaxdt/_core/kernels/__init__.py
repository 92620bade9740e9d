"""What one pair of rows adds to the loss (`pairs`), and the ways to sum that (`sums`)."""
