"""Readers of files as people save them. A file is data: nothing in it is run."""
