"""All compiled code: one pass over the rows gives the likelihood, the E-step and the gradient."""
