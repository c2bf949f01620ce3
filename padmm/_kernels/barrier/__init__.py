"""The loops of the barrier step."""
