"""What a point or a stalled solve amounts to: a solution, a saddle, or a proof of none."""
