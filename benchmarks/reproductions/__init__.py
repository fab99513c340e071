"""A module for each section of docs/methods/papers.md. See ../papers.py."""
