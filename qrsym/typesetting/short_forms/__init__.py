"""Chooses how to write a result: the shortest of a few forms, each checked equal to it."""
