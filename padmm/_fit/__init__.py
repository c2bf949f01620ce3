"""`solve_ls`: a fit is stated as a QP, and finished on C itself where that QP loses digits."""
