"""From derivations to the files in generated/."""
