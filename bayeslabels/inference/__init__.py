"""EM, MAP, NUTS and the Laplace approximation, for any mixture."""
