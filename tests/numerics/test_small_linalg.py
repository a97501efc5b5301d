"""Arithmetic on tiny matrices, against NumPy and SciPy, in each kind of code that avoids LAPACK."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from atsmjax.numerics import jordan, kernels, singular, small_linalg, thin_products
from atsmjax.numerics.compiling import with_kernels
from atsmjax.numerics.kernels import Kernels
from tests.support import primitives

KINDS = pytest.mark.parametrize("kind", [kernels.THREADED_CPU, Kernels(1)], ids=["cpu", "lanes"])
SOLVERS = {"lu", "cholesky", "triangular_solve", "eig", "eigh", "qr", "svd"}


def everything(a, b):
    cov = a @ a.T + jnp.eye(len(a))
    root = small_linalg.upper_root(jnp.vstack([a, b.T]))
    return (
        small_linalg.solve(a, b),
        small_linalg.solve(cov, b[:, 0], definite=True),
        small_linalg.inverse(jnp.stack([a, cov])),
        small_linalg.inverse_and_log_det(a)[1],
        small_linalg.determinant(a),
        small_linalg.cholesky(cov),
        small_linalg.solve_triangular(cov, b),
        small_linalg.solve_triangular(cov, b, lower=False),
        root * jnp.sign(jnp.diag(root))[:, None],
    )


@KINDS
def test_each_function_agrees_with_lapack(kind):
    rng, own = np.random.default_rng(0), jax.jit(with_kernels(everything, kind))
    for _ in range(20):
        a, b = rng.standard_normal((4, 4)), rng.standard_normal((4, 2))
        a[0, 0] = 0  # so that it needs pivots
        cov, root = a @ a.T + np.eye(4), np.linalg.qr(np.vstack([a, b.T])).R
        expected = (
            np.linalg.solve(a, b),
            np.linalg.solve(cov, b[:, 0]),
            np.linalg.inv([a, cov]),
            np.linalg.slogdet(a)[1],
            np.linalg.det(a),
            np.linalg.cholesky(cov),
            scipy.linalg.solve_triangular(cov, b, lower=True),
            scipy.linalg.solve_triangular(cov, b),
            root * np.sign(np.diag(root))[:, None],
        )
        for ours, theirs in zip(own(a, b), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, 1e-10, 1e-12)
    assert SOLVERS.isdisjoint(primitives(own.trace(a, b).jaxpr))


@pytest.mark.slow
@KINDS
def test_two_derivatives_are_those_of_the_library(kind):
    a, way, b = np.random.default_rng(1).standard_normal((3, 3, 3))

    def derivatives(t):
        def total(t):
            return sum(jnp.sin(part).sum() for part in everything(a + t * way, b + t))

        return jax.jvp(jax.grad(total), (t,), (1.0,))

    ours, theirs = (jax.jit(with_kernels(derivatives, k))(0.0) for k in (kind, kernels.CPU))
    np.testing.assert_allclose(ours, theirs, 1e-9)


@KINDS
def test_a_singular_matrix_is_handled_as_the_library_does(kind):
    def both(a):
        return small_linalg.cholesky(a - jnp.eye(3)), small_linalg.upper_root(a)

    a = np.diag([2.0, 0.0, 3.0])
    factor, root = jax.jit(with_kernels(both, kind))(a)
    assert np.isnan(factor).any()
    np.testing.assert_allclose(root.T @ root, a @ a)


@KINDS
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_real_complex_and_repeated_roots(kind, n):
    rng, cases = np.random.default_rng(n), []
    for i in range(300):
        roots = rng.uniform(0.5, 1.0, n).astype(complex)
        if i % 3 == 1 and n > 1:
            roots[:2] = roots[0] + np.array([1j, -1j]) * 10 ** rng.uniform(-3, -1)
        if i % 3 == 2:
            roots[: 2 + i % 2] = roots[0]
        cases.append(jordan.sort_roots(roots, 1e-12))
    turns = np.linalg.qr(rng.standard_normal((len(cases), n, n))).Q
    forms = np.array([jordan.real_jordan(roots) for roots in cases])
    forms = np.where(forms == 1, 0.03, forms)  # as in the chain form

    def found(matrix):
        return jordan.sort_roots(jordan.eigenvalues(matrix), 2e-5)

    ours = jax.jit(with_kernels(jax.vmap(found), kind))(turns @ forms @ turns.mT)
    gaps = np.abs(np.diff(cases))
    apart = ((gaps == 0) | (gaps > 2e-2) | (np.diff(np.real(cases)) == 0)).all(1)
    np.testing.assert_allclose(ours[apart], np.array(cases)[apart], atol=1e-6)
    np.testing.assert_array_equal(ours.imag[apart] == 0, np.imag(cases)[apart] == 0)


@pytest.mark.parametrize(("rows", "n"), [(100, 34), (100, 45), (20, 33)])
def test_singular_values_of_badly_scaled_columns(rows, n):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((rows, n)) * rng.permutation(np.logspace(-4, 6, n))
    matrix[:, 3] = 0
    values, vectors = jax.jit(with_kernels(singular.right_singular, Kernels(1)))(matrix)
    expected = np.pad(np.linalg.svd(matrix)[1], (0, max(n - rows, 0)))
    np.testing.assert_allclose(-np.sort(-values), expected, 1e-8, 1e-8)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(n), atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(matrix @ vectors.T, axis=0), values, 1e-8, 1e-8)


@pytest.mark.parametrize("how", ["bti,bij->btj", "bij,ti->btj", "tik,bikj->bjt", "bi,bt->bit"])
def test_a_long_thin_product_is_written_out_with_no_reduction(how):
    sizes, rng = {"b": 5, "t": 100, "i": 3, "j": 4, "k": 2}, np.random.default_rng(0)
    given = [rng.standard_normal([sizes[k] for k in axes]) for axes in how[:-5].split(",")]
    fused = jax.jit(lambda *given: thin_products.fused(lambda: jnp.einsum(how, *given)))
    np.testing.assert_allclose(fused(*given), np.einsum(how, *given), 1e-12, 1e-13)
    assert {"dot_general", "reduce_sum"}.isdisjoint(primitives(fused.trace(*given).jaxpr))


def test_thin_products_are_rewritten_wherever_they_are_and_wide_ones_stay():
    def program(a, wide):
        def step(x, _):
            return jax.lax.cond(x.sum() > 0, lambda: a @ x, lambda: x @ a.T), None

        x = jax.lax.scan(step, a, length=3)[0]
        return jnp.einsum("ij,ik->kj", jnp.linalg.solve(a, x), x), wide @ wide

    rng = np.random.default_rng(0)
    given = rng.standard_normal((5, 3, 3)), rng.standard_normal((5, 20, 20))
    fused = jax.jit(lambda *given: thin_products.fused(lambda: jax.vmap(program)(*given)))
    for ours, theirs in zip(fused(*given), jax.vmap(program)(*given), strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-10, 1e-12)
    assert primitives(fused.trace(*given).jaxpr)["dot_general"] == 1
