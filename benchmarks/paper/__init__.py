"""The experiments in Zhang and Luo's "Numerical Results". docs/paper.md discusses them."""
