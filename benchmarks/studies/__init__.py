"""The studies that ``guarantees.py`` runs."""
