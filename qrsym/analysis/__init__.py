"""The quantities, and the planner that picks how a question gets its answer."""
