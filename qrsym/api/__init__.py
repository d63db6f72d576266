"""What users call: Model, Formula, and a file for each command."""
