"""Correlation functions and susceptibilities."""
