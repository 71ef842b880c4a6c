"""The audit: learners score each row, and one model of the label weighs their scores."""
