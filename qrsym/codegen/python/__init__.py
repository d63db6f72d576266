"""The Python back end: its printer, its templates and its runtime."""
