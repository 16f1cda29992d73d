"""Improving one eigenpair, and taking it back to the user's frame."""
