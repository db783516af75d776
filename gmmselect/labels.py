"""Words that one stage writes and another reads."""

#: The label of the candidate with no suspect block, and what joins the blocks of the others.
BASELINE, JOIN = "Baseline", " + "
#: The head of a column of scores.
CRITERION = "Criterion"
#: What stands before the reason for a missing diagnostic.
UNAVAILABLE = "not available: "
