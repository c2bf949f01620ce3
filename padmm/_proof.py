"""How a proof that there is no solution ends a solve."""

from padmm._kernels.arrays import Vector
from padmm._result import Status


class Proven(Exception):
    """Raised from any depth. The certificate and x are in the caller's units."""

    def __init__(self, status: Status, certificate: Vector, x: Vector | None) -> None:
        self.status, self.certificate, self.x = status, certificate, x
