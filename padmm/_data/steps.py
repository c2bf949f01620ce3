"""Fixed parameters for the paper's iteration."""

import math
import numbers
from dataclasses import dataclass

from padmm._data.scalars import integer, real
from padmm._data.stored import Record, public


@public
@dataclass(frozen=True)
class Steps(Record):
    """The parameters of Zhang and Luo's iteration, which `steps=` runs exactly.

    Attributes:
        penalty: Γ, the weight of |Ax - b|²/2.
        prox: p, the weight of |x - z|²/2. Zero gives the plain augmented Lagrangian method.
        dual_step: α, the step in y.
        smoothing: β in (0, 1], the step of z towards x.
        primal_step: c, the step in x.
    """

    penalty: float
    prox: float
    dual_step: float
    smoothing: float
    primal_step: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checked = real(f"Steps.{name}", value, zero_allowed=name in ("prox", "penalty"))
            object.__setattr__(self, name, checked)
        if self.smoothing > 1:
            raise ValueError(f"Steps.smoothing is {self.smoothing}: pass a number in (0, 1].")

    @classmethod
    def from_theorem(
        cls,
        lipschitz: float,
        curvature: float,
        norm: float,
        *,
        penalty: float | None = None,
        smoothing: float = 0.01,
        blocks: int = 1,
    ) -> "Steps":
        """Steps that meet the convergence theorem's conditions on c, p and α.

        These are p > -γ, c < 1/(L + p + Γσ²) and α < σ₁²/(4cσ²), where σ₁ = c(p + γ) is the
        constant of the primal error bound. The theorem's limit on β depends on constants that
        cannot be computed: lower `smoothing` if the iterates oscillate.

        Args:
            lipschitz: L, a Lipschitz constant of ∇f. For a QP, at least |P|₂.
            curvature: γ, a lower bound on the curvature of f. For a QP, at most P's least
                eigenvalue. -L is always valid.
            norm: σ, at least |A|₂.
            penalty: Γ. The default is L/σ², which weighs the rows like the objective.
            smoothing: β.
            blocks: How many blocks the sweep has. More of them weaken σ₁, and so lower α.
        """
        L = real("lipschitz", lipschitz, zero_allowed=True)
        sigma = real("norm", norm, zero_allowed=True) or 1.0
        count = integer("blocks", blocks, 1)
        if not isinstance(curvature, numbers.Real):
            raise TypeError(f"curvature is {curvature!r}: pass a number.")
        if not -math.inf < (gamma := float(curvature)) <= L:
            raise ValueError(f"curvature is {gamma}: pass a finite number up to lipschitz = {L}.")
        gamma = max(gamma, -L)
        penalty = (L or 1.0) / sigma**2 if penalty is None else real("penalty", penalty)
        # A margin of p + γ as large as the rest of L_K keeps α from being minute.
        prox = L + penalty * sigma**2 + max(-gamma, 0.0)
        step = 0.99 / (L + prox + penalty * sigma**2)
        error_bound = step * (prox + gamma) / (1.0 if count == 1 else 1.0 + count**1.5)
        return cls(penalty, prox, 0.99 * error_bound**2 / (4 * step * sigma**2), smoothing, step)
