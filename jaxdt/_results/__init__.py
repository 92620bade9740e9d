"""What the estimators return, and how it prints."""
