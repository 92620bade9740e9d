"""Padding, chunks, devices, threads, the cache of compiled programs, and progress."""
