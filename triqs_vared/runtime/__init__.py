"""Threads, ranks, limits of time and memory, counted work, and progress."""
