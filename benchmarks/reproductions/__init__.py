"""A module for each section of docs/papers.md. See ../papers.py."""
