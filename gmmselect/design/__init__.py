"""User input to checked, labelled arrays and blocks."""
