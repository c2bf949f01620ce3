"""The experiments in Zhang and Luo's "Numerical Results". See docs/internals/paper.md."""
