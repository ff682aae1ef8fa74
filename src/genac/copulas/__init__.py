"""Copulas built on generators. Nothing here knows of training."""
