"""Fixed parameters for the paper's iteration."""

from dataclasses import dataclass

from padmm._scalars import real


@dataclass(frozen=True)
class Steps:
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
