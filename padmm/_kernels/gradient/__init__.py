"""The paper's iteration on a QP, with fixed steps."""
