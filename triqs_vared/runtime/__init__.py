"""Threads, ranks, limits of time and memory, and progress."""
