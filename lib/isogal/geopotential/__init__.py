"""Global gravity models and potential-field filters."""
