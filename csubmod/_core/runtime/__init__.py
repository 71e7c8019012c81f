"""Threads, interrupts, memory, and what the machine allows."""
