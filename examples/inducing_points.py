"""Inducing points for a sparse Gaussian process on unevenly spread inputs."""

import numpy as np
from sklearn.gaussian_process.kernels import RBF

import csubmod as cs

KERNEL, NOISE, K = RBF(0.6), 0.1, 120


def truth(X: np.ndarray) -> np.ndarray:
    return np.sin(2 * X[:, 0]) * np.cos(2 * X[:, 1])


def main() -> dict[str, float]:
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(0, 0.4, (9000, 2)), rng.uniform(-3, 3, (1000, 2))])
    y = truth(X) + rng.normal(0, NOISE, len(X))
    X_test = rng.uniform(-3, 3, (2000, 2))

    f = cs.LogDet(X, kernel=KERNEL, sigma=NOISE)
    errors = {}
    for name, picked in (
        ("log-det", cs.lazy_greedy(f, K)),
        ("random", cs.random_selection(f, K, rng=0)),
    ):
        Z = X[picked]  # the posterior mean with these inducing points
        cross = KERNEL(Z, X)
        system = cross @ cross.T + NOISE**2 * KERNEL(Z) + 1e-6 * np.eye(K)
        mean = KERNEL(X_test, Z) @ np.linalg.solve(system, cross @ y)
        errors[name] = np.sqrt(np.mean((mean - truth(X_test)) ** 2))
        print(f"{K} {name} inducing points: test error {errors[name]:.3f}")
    return errors


if __name__ == "__main__":
    main()
