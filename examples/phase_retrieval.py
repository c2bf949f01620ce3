"""Recover an image in [0, 1] of known total brightness from Fourier magnitudes alone."""

import numpy as np

import padmm


def experiment(side: int, exposures: int = 4, seed: int = 0) -> tuple[np.ndarray, ...]:
    """An image, random phase masks, and the intensity that each mask's exposure records."""
    rng = np.random.default_rng(seed)
    image = rng.random((side, side)) * (rng.random((side, side)) < 0.7)
    masks = np.exp(2j * np.pi * rng.random((exposures, side, side)))
    return image, masks, abs(np.fft.fft2(masks * image, norm="ortho")) ** 2


def retrieve(masks: np.ndarray, intensities: np.ndarray, brightness: float) -> padmm.Result:
    shape, n = masks.shape[1:], masks[0].size

    def misfit(x):
        field = np.fft.fft2(masks * x.reshape(shape), norm="ortho")
        error = abs(field) ** 2 - intensities
        back = masks.conj() * np.fft.ifft2(error * field, norm="ortho")
        return (error**2).sum() / 4, back.real.sum(axis=0).ravel()

    grey = np.full(n, brightness / n)
    return padmm.minimize(misfit, grey, jac=True, A=np.ones(n), b=brightness, lb=0, ub=1)


if __name__ == "__main__":
    image, masks, intensities = experiment(128)
    result = retrieve(masks, intensities, image.sum())
    print(f"{result.status}: the worst pixel is off by {abs(result.x - image.ravel()).max():.1e}")
    raise SystemExit(not result.success)
