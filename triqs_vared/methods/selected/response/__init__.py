"""Susceptibilities and the entropy in a selected basis."""
