"""Names and messages as text: hints for unknown names, and spellings for any console."""
