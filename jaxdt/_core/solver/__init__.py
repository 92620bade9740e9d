"""Descend a smooth surrogate, step to an exact vertex and certify it. Start at `main_loop`."""
