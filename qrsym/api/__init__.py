"""What users call: `Model`, `Formula`, and a file for each command. Read model.py first.

These files hold little logic. They hand the work to analysis/, studies/, typesetting/ and formats/.
"""
