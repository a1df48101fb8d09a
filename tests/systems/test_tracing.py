"""The tracer against NumPy, one expression at a time."""

import numpy as np
import pytest
from array_api_compat import array_namespace
from scipy import sparse, special

from sync_gym._lanes.tracing import machine, program
from sync_gym._lanes.tracing.derivatives import pulled_back
from sync_gym._lanes.tracing.graph import Untraceable
from sync_gym._lanes.tracing.program import Column, Program

RNG = np.random.default_rng(0)
ROWS = 11  # a full pack, and a part of one
GIVEN = {
    "x": RNG.normal(size=(ROWS, 5)),
    "y": RNG.normal(size=(ROWS, 5)),
    "m": RNG.normal(size=(ROWS, 5, 3)),
    "k": RNG.integers(-3, 3, (ROWS, 5)),
    "b": RNG.random((ROWS, 5)) < 0.5,
}
A, V = RNG.normal(size=(5, 5)), RNG.normal(size=5)
S = sparse.csr_array(A * (A > 0.3) * (np.arange(5) != 2)[:, None])
SCOPE = {"np": np, "special": special, "A": A, "V": V, "S": S}


def compiled(function, given):
    """Each of `function`'s results for all the rows, its stand-ins for those, and the rows that failed a check."""
    columns = [Column.of(name, value.shape[1:], value.dtype) for name, value in given.items()]
    traced = function(*(column.fresh() for column in columns))
    parts = [part[None] for one in traced for part in (one.real, one.imag)]
    results = [Column.of(f"result {at}", part.shape[1:]) for at, part in enumerate(parts)]
    rows = len(next(iter(given.values())))
    found = [np.zeros((rows, *part.shape[1:])) for part in parts]
    writes = list(zip(results, parts, strict=True))
    failed = Program([*columns, *results], writes).run([*given.values(), *found], np.arange(rows))
    return [x + 1j * y if y.any() else x for x, y in zip(found[::2], found[1::2], strict=True)], traced, failed


def assert_as_numpy(function, given=GIVEN, names=None):
    found, traced, failed = compiled(function, given)
    assert not len(failed)
    for row in range(len(found[0])):
        with np.errstate(all="ignore"):
            plain = function(*(value[row : row + 1].copy() for value in given.values()))
        for at, value in enumerate(plain):
            name = str(names[at] if names else at)
            assert (traced[at].shape, traced[at].dtype) == (value.shape, value.dtype), name
            np.testing.assert_allclose(found[at][row], value * 1, rtol=1e-11, atol=1e-12, err_msg=name)


def evaluated(texts):
    def function(x, y, m, k, b):
        scope = SCOPE | {"x": x, "y": y, "m": m, "k": k, "b": b, "z": x + 1j * y, "xp": array_namespace(x)}
        return [eval(text, scope) for text in texts]

    return function


SMOOTH = """
np.sin(x); xp.cos(30 * x); np.sin(2 * x); np.cos(x * -3); np.sin(-x); np.cos(4 * x); np.tan(x); np.exp(5 * x)
np.tanh(3 * x); np.arctan(x); np.arctan2(y, x); np.arcsin(np.tanh(x)); np.arccos(np.tanh(x)); np.sinh(x); np.cosh(x)
np.log(abs(x)); np.log1p(x * x); np.log2(y * y); np.log10(y * y); np.expm1(x); np.sqrt(x * x + 1); np.hypot(x, y)
special.erf(x); special.expit(x); x**3; x**-2; abs(x) ** 0.5; abs(x) ** y; 2.0**x; np.square(x); 1 / x; +x - y; x % 0.7
x % -y; np.maximum(x, y); np.minimum(x, 0); np.clip(x, -0.5, 0.5); xp.clip(x, max=y); np.deg2rad(x); np.fabs(x)
np.where(x > 0, np.log(x), y); z * z; z / (y + 2j); z / 3; 2 - z; -z; z**3; z**-1; np.conj(z); abs(z); np.angle(z)
np.exp(z); np.exp(-2j * x); np.log(z); z.real * z.imag; np.square(z); z.mean(axis=1); np.where(b, z, 0); z @ (A + 1j)
x.sum(); m.sum(axis=1); m.sum(-1, keepdims=True); m.mean((1, 2)); xp.max(m, axis=1); m.min(2); x.std(axis=1)
xp.var(m, axis=1, correction=1); np.linalg.norm(x, axis=1); xp.linalg.vector_norm(z, axis=1); np.linalg.norm(x, 1, 1)
np.broadcast_to(x[:, :, None], (1, 5, 4)).sum(2); x[:, None] - x[:, :, None]; np.sin(x[:, None] - y[..., None]).sum(1)
(A * np.cos(x[:, None, :] - x[:, :, None])).mean(-1); x @ A; A @ x.T; x @ V; A @ m; m.mT @ m; np.dot(x, A); x.dot(V)
(S @ x.T).T; x @ S; S @ m[0]; S @ x[0]; (1j * S) @ z.T; np.einsum("ij,bj->bi", A, x); np.einsum("bik,bi", m, x)
np.einsum("...i,...j->...ji", x, y); np.einsum("bii->b", m @ m.mT); np.vecdot(z, z); np.outer(x, y); np.diff(x, axis=1)
x[:, 2]; x[:, ::-2]; x[:, [4, 0, 0]]; x[:, V > 0]; m[:, [0, 1], [2, 0]]; m[..., None, 1:]; np.roll(x, 2, axis=1)
xp.roll(m, (1, -1), axis=(1, 2)); np.flip(m, 1); m.reshape(1, -1); m.reshape((1, 3, 5)) * x; m.transpose(0, 2, 1); m.T
xp.permute_dims(m, (2, 0, 1)); np.moveaxis(m, 1, 2).ravel(); m.flatten(); np.tile(x, 2); x.repeat(2, axis=1)
np.take(x, [1, 1], axis=-1); xp.concat([x, V[None], y * 2], axis=1); np.stack([x, x, z], -1); np.hstack([x, k])
np.split(m, 3, axis=2)[1]; xp.unstack(m, axis=2)[2]; xp.asarray([x, y]); xp.asarray(V) * x; xp.zeros((1, 5)) + x
np.ones_like(x) * y; np.full_like(x, 3) - x; x * len(m[0]) * np.shape(m)[2]; sum(row for row in m[0]); x * np.float32(2)
""".replace("\n", ";")
ROUGH = """
np.sign(x); np.floor(3 * x); np.ceil(x); np.round(3 * x); np.trunc(3 * x); x // 0.7; np.fmod(x, y); np.cbrt(x)
np.arctanh(x); np.copysign(x, y); np.heaviside(k * 1.0, 0.5); x < y; x >= 0; k == 1; k != 1; k <= 0; ~b; b & (x > 0)
b | (x > 0); b ^ (x > 0); b + b; b * b; b * x; np.logical_and(k, x); np.logical_not(k); np.isnan(np.sqrt(x)); b.sum(1)
np.isfinite(x / k); np.isinf(x / k); b.any(1); xp.all(x > -1, axis=1); np.count_nonzero(k, axis=1); k.min(1); k.mean(1)
k + 1; k * k; k / 2; k // 2; k % 2; k**2; -k; (3 * x).astype(int); xp.astype(k, xp.int32); x.astype(bool)
b.astype(float); x.argmax(1); np.argmin(k, axis=1); m.argmax(); x[0, k]; m[:, k[0], 1]; m[0, k[0], k[0, ::-1]]
m[..., k[0, 0]]; z[:, k[0]]; xp.asarray(V)[k]; np.take_along_axis(x, k, 1); np.take(m, k[0], axis=2); np.where(b, 1, k)
np.maximum(np.sqrt(x), y); np.minimum(y, np.sqrt(x)); np.sqrt(x).max(1); np.linalg.norm(x, np.inf, 1); xp.arange(5) * k
x.prod(1); z.astype(bool)
""".replace("\n", ";")


def listed(text):
    return [one.strip() for one in text.split(";") if one.strip()]


@pytest.mark.parametrize("texts", [SMOOTH, ROUGH], ids=["smooth", "rough"])
def test_each_function_is_numpys(texts):
    assert_as_numpy(evaluated(listed(texts)), names=listed(texts))


def test_a_namespace_may_be_asked_of_a_constant_too():
    assert_as_numpy(lambda x, *_: [array_namespace(x, V).sin(V * x)])


def test_a_product_of_many_rows_is_numpys():
    wide = {"x": RNG.normal(size=(3, 29)), "m": RNG.normal(size=(3, 29, 31))}
    assert_as_numpy(lambda x, m: [x[:, None] @ m, m.sum(), (m * m).sum(axis=1), (m + 1).max(axis=2)], wide)


def test_the_edges_of_each_range_are_numpys():
    edges = np.array([0.0, -0.0, 1e-200, -1e-200, 1, -1, np.pi, 700, -740, 720, 1e9, np.inf, -np.inf, np.nan])
    texts = listed("np.exp(x); np.tanh(x); np.log(x); np.sign(x); np.cos(x); np.sin(x); np.maximum(x, y); x < y")
    pairs = {"x": np.repeat(edges, len(edges))[None], "y": np.tile(edges, len(edges))[None]}
    assert_as_numpy(evaluated(texts), {name: value[:1] for name, value in GIVEN.items()} | pairs, texts)
    finite = {name: np.nan_to_num(value, posinf=3, neginf=-3) for name, value in pairs.items()}
    assert_as_numpy(lambda x, y: [np.arctan2(y, x), x % np.where(abs(y) < 1, 0.1, y), x // 0.1], finite)


def random_expression(seed, smooth=False):
    """Each operation takes its arguments from all the results so far."""

    def function(x, y, m, k, b):
        rng, made = np.random.default_rng(seed), [x, y, m, m[..., 0] + 1j * x]

        def axis(a):
            return int(rng.integers(-a.ndim + 1, 0))

        def matched(a, c):
            fits = all(1 in pair or pair[0] == pair[1] for pair in zip(a.shape[::-1], c.shape[::-1], strict=False))
            return c if fits and c.ndim == a.ndim else c.mean()

        def written(a, c):
            a = a * 1
            a[..., ::2] = c.real.mean()
            a[..., :1] *= 3
            return a

        operations = [
            lambda a, c: a + matched(a, c),
            lambda a, c: np.tanh(a.real) * matched(a, c),
            lambda a, c: a / (1 + abs(matched(a, c)) ** 2),
            lambda a, c: np.sin(rng.choice([1, 2, -1, 0.3]) * a.real) - rng.normal(size=a.shape[1:]),
            lambda a, c: np.exp(1j * a.real),
            lambda a, c: a.mean(axis(a), keepdims=True) - matched(a, c),
            lambda a, c: a.real.max(axis(a), keepdims=True),
            lambda a, c: a.sum(axis(a)) if a.ndim > 2 else a[:, None] - 0.5 * a[..., None],
            lambda a, c: np.roll(a, rng.integers(-3, 4), axis(a)),
            lambda a, c: np.take(a, rng.integers(a.shape[-1], size=rng.integers(1, 6)), -1),
            lambda a, c: np.swapaxes(a, -1, axis(a)),
            lambda a, c: a.reshape(1, -1)[:, ::-1][:, :6],
            lambda a, c: np.concatenate([a, np.broadcast_to(matched(a, c).mean(), a.shape)], axis(a)),
            lambda a, c: a @ rng.normal(size=(a.shape[-1], 3)),
            lambda a, c: a.reshape(1, -1) @ sparse.csr_array(np.triu(rng.normal(size=(a.size, 4)), 2)),
            lambda a, c: np.where(a.real > 0.1234, a, matched(a, c)),
            written,
        ]
        if not smooth:
            operations += [lambda a, c: a[..., k[0] % a.shape[-1]], lambda a, c: np.floor(a.real + 0.1234) * b.sum()]
        for _ in range(25):
            first, second = (made[int(len(made) * rng.random() ** 0.5)] for _ in range(2))
            made.append(operations[rng.integers(len(operations))](first, second))
        return made[-6:]

    return function


@pytest.mark.parametrize("seed", range(30))
def test_random_expressions_are_numpys(seed):
    assert_as_numpy(random_expression(seed))


def assert_gradient(function):
    """Of a weighted sum of each result, against central differences along one direction."""
    rng, others = np.random.default_rng(1), [GIVEN[name][:1] for name in "kb"]
    way = {name: rng.normal(size=GIVEN[name].shape[1:]) for name in "xym"}

    def totals(at):
        results = function(*at.values(), *others)
        return [((one.real + 2 * one.imag) * np.cos(np.arange(one.size)).reshape(one.shape)).sum() for one in results]

    def slopes(*given):
        at = dict(zip(way, given, strict=True))
        weights = np.cos(np.arange(len(totals(at))))
        found = pulled_back(lambda at: {"": np.stack(totals(at))}, at, {"": weights})
        return [sum((found[name] * way[name]).sum() for name in found)]

    (found,), *_ = compiled(slopes, {name: GIVEN[name][:3] for name in way})
    for row, slope in enumerate(found):
        with np.errstate(all="ignore"):
            ahead, behind = (totals({n: GIVEN[n][row : row + 1] + h * way[n] for n in way}) for h in (1e-6, -1e-6))
        rises = np.subtract(ahead, behind) / 2e-6
        assert slope == pytest.approx(rises @ np.cos(np.arange(len(rises))), abs=1e-5 + 1e-8 * abs(rises).max())


@pytest.mark.parametrize("part", range(4))
def test_each_slope_is_that_of_differences(part):
    assert_gradient(evaluated([text for text in listed(SMOOTH)[part::4] if "5 * x" not in text]))


@pytest.mark.parametrize("seed", range(100, 108))
def test_random_gradients_are_those_of_differences(seed):
    assert_gradient(random_expression(seed, smooth=True))


def test_a_write_reaches_all_that_share_the_memory():
    def function(x, y, m, k, b):
        view, copy, same = m[:, 1:, 0], m[:, [1, 2], 0], x
        inner = view[:, ::2]
        inner += 1
        m[:, -1] = y[:, :3]
        same *= 2
        x[x > 1] = 0
        k[:, 0] = 2.7 * y[:, 0]
        np.add(y, x, out=y)
        z = x + 1j * y
        z.imag[:, 0] = 4
        z.real[:, 1] += 1
        return [view, copy, inner, m, x, same, k, y, z]

    assert_as_numpy(function)


@pytest.mark.parametrize(
    ("text", "is_faulty"),
    [
        ("x[0, 3 * k]", lambda k: ((3 * k < -5) | (3 * k > 4)).any(axis=1)),
        ("x[0, (k[:, 0] / k[:, 0]).astype(int)]", lambda k: k[:, 0] == 0),
        ("k[:, 0] * 2**52", lambda k: abs(k[:, 0]) > 1),
        ("(k[:, 0] * 50).astype(np.int8)", lambda k: k[:, 0] == -3),
        ("k[:, 0] // k[:, 1]", lambda k: k[:, 1] == 0),
    ],
)
def test_a_bad_index_or_whole_number_fails_its_own_row_alone(text, is_faulty):
    failed = compiled(evaluated([text]), GIVEN)[2]
    assert 0 < len(failed) < ROWS
    np.testing.assert_array_equal(failed, np.flatnonzero(is_faulty(GIVEN["k"])))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x if x[0, 0] > 0 else y", "use where"),
        ("float(x[0, 0])", "Python number"),
        ("np.asarray(x)", "NumPy array"),
        ("x[x > 0]", "mask"),
        ("np.sort(x)", "sort is not compiled"),
        ("np.sqrt(z)", "sqrt of complex128"),
        ("k & 1", "bitwise_and of int64"),
        ("x.astype(np.float32)", "float32"),
        ("np.add(x, y, where=b)", "plain call"),
        ("np.ones((1, 5)).__iadd__(x)", "plain call"),
        ("sum(np.sin(x + j) for j in range(4000))", "too many operations"),
        ("k + 2**60", r"past 2\*\*53"),
        ("x * np.ma.masked_less(V, 0)", "MaskedArray"),
    ],
)
def test_the_rest_is_declined(text, cause):
    with pytest.raises(Untraceable, match=cause):
        compiled(evaluated([text]), GIVEN)


def test_a_constant_index_out_of_bounds_raises_as_in_numpy():
    with pytest.raises(IndexError):
        compiled(evaluated(["x[:, [5]]"]), GIVEN)


def test_a_program_refuses_other_arrays_and_too_much_memory(monkeypatch):
    x, y = Column.of("x", (5,)), Column.of("y", (5,))
    doubling = Program([x, y], [(y, 2 * x.traced)])
    for bad in (GIVEN["k"], GIVEN["x"][:3], GIVEN["m"], np.asfortranarray(GIVEN["x"])):
        with pytest.raises(ValueError, match="was given"):
            doubling.run([GIVEN["x"], bad], np.arange(3))
    monkeypatch.setattr(program, "MAX_WORKSPACE", 100)
    with pytest.raises(Untraceable, match="past the limit"):
        Program([x, y], [(y, 2 * x.traced)])


def test_machine_code_is_reused_from_disk_for_other_numbers_unless_it_is_damaged(monkeypatch, tmp_path):
    emit, count = machine.binding.TargetMachine.emit_object, []
    monkeypatch.setattr(machine.binding.TargetMachine, "emit_object", lambda *given: count.append(1) or emit(*given))

    def compilations(factor, folder=tmp_path):
        monkeypatch.setenv("SYNC_GYM_CACHE", str(folder))
        machine.loaded.cache_clear()
        assert_as_numpy(evaluated([f"{factor} * V * x"]))
        return len(count)

    assert (compilations(2.5), compilations(3.5)) == (1, 1)
    (path,) = (tmp_path / "traced").iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert (compilations(2.5), compilations(2.5)) == (2, 2)
    assert compilations(2.5, folder=path / "no folder can be here") == 3
