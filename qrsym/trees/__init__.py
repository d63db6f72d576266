"""Protocols that are trees of three operations: link, swap and distill."""
