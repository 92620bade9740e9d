"""Nonparametric estimates of a distribution under truncation or censoring."""
