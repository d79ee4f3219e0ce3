"""Say what to allocate now, and why."""
