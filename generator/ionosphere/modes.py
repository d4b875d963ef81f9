"""A Gaussian field on the sphere, reduced to its strongest independent modes."""

import numpy as np

from formats.arrays import Floats
from generator.geometry import EARTH_RADIUS_KM


class Modes:
    """The leading eigenfunctions of a unit-variance Matern 3/2 kernel, as seen from some points.

    Each mode's coefficient has unit variance, so the squares of the modes at a place add up to the share of
    the field's variance that they explain there. The kernel is equation 4.17 of Rasmussen and Williams,
    Gaussian Processes for Machine Learning (2006), and ``at`` is their Nystrom extension (section 4.3.2).
    """

    def __init__(self, points: Floats, length_km: float, count: int) -> None:
        self.points = points
        self._decay_per_rad = np.sqrt(3) * EARTH_RADIUS_KM / length_km
        # The small ridge lets coincident points share a mode without dividing by zero.
        variances, vectors = np.linalg.eigh(self._kernel(points) + 1e-9 * np.eye(len(points)))
        variances, vectors = variances[::-1][:count], vectors[:, ::-1][:, :count]
        # An eigenvector's sign is arbitrary, and saved states must mean the same on every machine.
        vectors = vectors * np.where(np.sqrt(np.arange(2, len(points) + 2)) @ vectors < 0, -1, 1)
        self.count = len(variances)
        self.relative_variance: Floats = variances / variances[0]
        self._weights = vectors / np.sqrt(variances)

    def _kernel(self, unit: Floats) -> Floats:
        """(1 + x) exp(-x), where x is the scaled chord. It is worked out in place, for speed."""
        # The chord between unit vectors is the root of 2 (1 - cosine). ``x`` ends up as its negative.
        x = 1 - unit.reshape(-1, 3) @ self.points.T
        np.sqrt(np.abs(x, out=x), out=x)
        x *= -np.sqrt(2) * self._decay_per_rad
        kernel: Floats = np.exp(x)
        kernel *= np.subtract(1, x, out=x)
        return kernel

    def at(self, unit: Floats) -> Floats:
        """The modes at unit vectors, on a new last axis."""
        return np.asarray(self._kernel(unit) @ self._weights).reshape(*unit.shape[:-1], self.count)

    def sum_at(self, unit: Floats, coefficients: Floats) -> Floats:
        """The field, with a row of coefficients for each entry of the first axis."""
        kernel = self._kernel(unit).reshape(len(unit), -1, len(self.points))
        return np.asarray(kernel @ (coefficients @ self._weights.T)[..., None]).reshape(unit.shape[:-1])

    def given(self, other: "Modes") -> Floats:
        """The matrix that gives the expected coefficients here from those of other modes of the kernel."""
        return np.asarray(self._weights.T @ other.at(self.points))

    def turning_per_rad(self) -> Floats:
        """How the coefficients change as the field turns west about the Earth's axis.

        It is skew-symmetric, so turning neither adds variance nor takes it away.
        """
        step_rad = 1e-4
        east = np.cross([0.0, 0.0, 1.0], self.points) * step_rad
        ahead, behind = (self.points + sign * east for sign in (1, -1))
        norm = np.linalg.norm(ahead, axis=-1, keepdims=True)
        slope = self._weights.T @ (self.at(ahead / norm) - self.at(behind / norm)) / (2 * step_rad)
        return np.asarray((slope - slope.T) / 2)
