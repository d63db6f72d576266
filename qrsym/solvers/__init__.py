"""One set of questions about a passage, answered in several kinds of arithmetic."""
