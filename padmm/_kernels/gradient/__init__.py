"""The loops of the gradient step, and of the paper's iteration."""
