"""The fast forms of a user's operations, against those operations themselves."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxalign.models.rewriting.programs import equations, with_cpu_forms
from jaxalign.models.rewriting.twin import twin_p
from jaxalign.runtime.threads import one_core_jit


def noise(*shapes):
    random = np.random.default_rng(0)
    return [random.standard_normal(shape, np.float32) for shape in shapes]


def rewritten(function):
    return lambda *operands: with_cpu_forms(lambda: function(*operands))


def with_gradients(function):
    def both(*operands):
        value, pull_back = jax.vjp(function, *operands)
        return value, pull_back(noise(value.shape)[0].astype(value.dtype))

    return both


def primitives_of(function, *operands):
    return [equation.primitive for equation in equations(jax.make_jaxpr(function)(*operands).jaxpr)]


def assert_agree(function, *operands, transform=with_gradients, tolerance=1e-5):
    assert twin_p in primitives_of(transform(rewritten(function)), *operands)
    found = one_core_jit(transform(rewritten(function)))(*operands)
    expected = jax.jit(transform(function))(*operands)
    for ours, plain in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert (ours.shape, ours.dtype) == (plain.shape, plain.dtype)
        ours, plain = np.asarray(ours, float), np.asarray(plain, float)
        np.testing.assert_allclose(ours, plain, rtol=0, atol=tolerance * np.abs(plain).max())


def convolve(x, kernel, strides=None, padding="SAME", layout=None, **options):
    """With the channels last, unless `layout` says otherwise."""
    axes = "HWD"[: x.ndim - 2]
    layout = layout or (f"N{axes}C", f"{axes}IO", f"N{axes}C")
    return lax.conv_general_dilated(
        x, kernel, strides or (1,) * len(axes), padding, dimension_numbers=layout, **options
    )


CONVOLUTIONS = {
    "dense": ((3, 40, 5), (9, 5, 16), {}),
    "by Fourier transform": ((16, 70, 32), (25, 32, 32), {}),
    "pointwise": ((3, 20, 16), (1, 16, 32), {}),
    "strided": ((3, 41, 5), (7, 5, 6), {"strides": (2,)}),
    "dilated": ((3, 41, 5), (3, 5, 6), {"rhs_dilation": (4,), "padding": [(8, 0)]}),
    "transposed": ((3, 20, 5), (5, 5, 3), {"lhs_dilation": (3,), "padding": [(4, 2)]}),
    "picture": ((2, 7, 20, 3), (3, 3, 3, 4), {}),
    "patches": ((2, 9, 20, 1), (3, 4, 1, 4), {"strides": (3, 4), "padding": "VALID"}),
    "temporal": ((2, 3, 70, 1), (1, 32, 1, 8), {}),
    "spatial": ((2, 5, 20, 4), (5, 1, 4, 6), {"padding": "VALID"}),
    "spatial depthwise": ((2, 5, 20, 4), (5, 1, 1, 8), {"padding": "VALID", "feature_group_count": 4}),
    "short depthwise": ((2, 30, 4), (6, 1, 8), {"strides": (2,), "feature_group_count": 4}),
    "long depthwise": ((2, 70, 3), (50, 1, 3), {"feature_group_count": 3}),
    "grouped": ((2, 30, 6), (5, 3, 4), {"feature_group_count": 2}),
    "channels first": ((2, 3, 5, 20), (4, 3, 2, 5), {"layout": ("NCHW", "OIHW", "NCHW")}),
    "tiny groups": ((1, 2, 4), (1, 2, 2), {"feature_group_count": 2}),
    "volume": ((2, 4, 5, 9, 2), (2, 3, 3, 2, 3), {}),
}


@pytest.mark.parametrize("name", CONVOLUTIONS)
def test_a_convolution_agrees(name):
    x, kernel, options = CONVOLUTIONS[name]
    assert_agree(functools.partial(convolve, **options), *noise(x, kernel))


def test_a_kernel_gradient_in_chunks_agrees(monkeypatch):
    monkeypatch.setattr("jaxalign.models.rewriting.convolution._CHUNK_VALUES", 1)
    assert_agree(convolve, *noise((24, 4, 9, 2), (2, 3, 2, 3)))


def drawn_convolution(seed):
    """Every setting at once, negative padding and any order of the axes included."""
    random = np.random.default_rng(seed)
    count = 1 + seed % 2
    groups, channels, filters = random.integers(1, 4, 3).tolist()
    strides, input_dilation, kernel_dilation = random.choice([1, 1, 2, 3], (3, count)).tolist()
    sizes = dict(zip("HW", random.integers(15, 22, count).tolist(), strict=False))
    taps = dict(zip("HW", random.integers(1, 5, count).tolist(), strict=False))
    x = sizes | {"N": 2, "C": groups * channels}
    kernel = taps | {"I": channels, "O": groups * filters}
    layout = tuple("".join(random.permutation(list(axes))) for axes in (x, kernel, x))
    function = functools.partial(
        convolve,
        strides=strides,
        padding=random.integers(-2, 7, (count, 2)).tolist(),
        layout=layout,
        lhs_dilation=input_dilation,
        rhs_dilation=kernel_dilation,
        feature_group_count=groups,
    )
    return function, *noise([x[axis] for axis in layout[0]], [kernel[axis] for axis in layout[1]])


@pytest.mark.parametrize("seed", range(10))
def test_a_drawn_convolution_agrees(seed):
    assert_agree(*drawn_convolution(seed))


def test_a_convolution_in_bfloat16_keeps_its_type():
    assert_agree(convolve, *(one.astype(jnp.bfloat16) for one in noise((2, 20, 3), (5, 3, 4))), tolerance=2e-2)


def test_what_has_no_fast_form_stays_as_it_is(x64):
    x, kernel = noise((2, 20, 4), (5, 4, 4))
    assert twin_p not in primitives_of(rewritten(convolve), x.astype(float), kernel.astype(float))
    assert twin_p not in primitives_of(rewritten(functools.partial(convolve, batch_group_count=2)), x, kernel)
    assert twin_p not in primitives_of(rewritten(convolve), x[:0], kernel)


def test_a_pallas_kernel_stays_as_it_is():
    from jax.experimental import pallas

    def square(x, y):
        y[...] = x[...] @ x[...]

    (x,) = noise((64, 64))
    found = primitives_of(rewritten(pallas.pallas_call(square, jax.ShapeDtypeStruct(x.shape, x.dtype))), x)
    assert lax.dot_general_p in found


POOLINGS = {
    "even": ((1, 4, 1), (1, 4, 1), "VALID"),
    "overlapping": ((1, 5, 1), (1, 2, 1), "SAME"),
    "with gaps": ((1, 2, 1), (1, 3, 1), [(0, 0), (1, 1), (0, 0)]),
    "one window": ((1, 21, 1), (1, 3, 1), "VALID"),
    "two axes": ((1, 3, 2), (1, 2, 2), "SAME"),
}


@pytest.mark.parametrize("name", POOLINGS)
@pytest.mark.parametrize(("start", "combine"), [(0.0, lax.add), (-np.inf, lax.max), (np.inf, lax.min)])
def test_a_pooling_agrees_also_on_ties(name, start, combine):
    (x,) = noise((2, 23, 5))
    assert_agree(lambda x: lax.reduce_window(x, start, combine, *POOLINGS[name]), x.round())


@pytest.mark.parametrize(
    ("formula", "shapes"),
    [
        ("btc,cf->btf", [(16, 32, 16), (16, 32)]),
        ("bqhd,bkhd->bhqk", [(4, 32, 2, 16), (4, 32, 2, 16)]),
        ("bhqk,bkhd->bqhd", [(4, 2, 64, 64), (4, 64, 2, 8)]),
        ("hdf,bthd->fbt", [(4, 8, 16), (8, 32, 4, 8)]),
    ],
)
def test_a_matrix_product_agrees(formula, shapes):
    assert_agree(functools.partial(jnp.einsum, formula), *noise(*shapes))


def test_the_gradient_of_a_batch_norm_agrees_far_from_zero():
    def normalised(x, mean, gain):
        return (x - mean) * gain

    x, mean, gain = noise((32, 64, 8), (1, 1, 8), (1, 1, 8))
    operands = x + 30, mean + 30, gain
    assert "custom_jvp" in str(jax.make_jaxpr(rewritten(normalised))(*operands))
    found = one_core_jit(with_gradients(rewritten(normalised)))(*operands)
    expected = jax.jit(with_gradients(normalised))(*operands)
    np.testing.assert_array_equal(found[0], expected[0])
    for ours, plain in zip(found[1], expected[1], strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-4 * np.abs(plain).max())


def test_float32_stays_float32_where_float64_is_on(x64):
    assert_agree(block, *noise((2, 12, 3), (3, 3, 3)))


def test_random_bits_are_those_of_jax():
    def draw(key):
        return jax.random.bits(key, (3, 50, 41))

    keys = jax.random.split(jax.random.key(5), 2)
    assert twin_p in primitives_of(rewritten(draw), keys[0])
    np.testing.assert_array_equal(jax.jit(jax.vmap(rewritten(draw)))(keys), jax.vmap(draw)(keys))
    assert twin_p not in primitives_of(rewritten(draw), jax.random.key(5, impl="rbg"))
    with jax.threefry_partitionable(False):
        assert twin_p not in primitives_of(rewritten(draw), keys[0])


def block(x, kernel):
    y = jnp.tanh(convolve(x, kernel) / 4)
    return lax.reduce_window(y, -np.inf, lax.max, (1, 2, 1), (1, 1, 1), "SAME")


@jax.custom_vjp
def with_reversed_gradient(x, kernel):
    return block(x, kernel)


with_reversed_gradient.defvjp(lambda *given: jax.vjp(block, *given), lambda pull_back, dy: pull_back(-dy))


@jax.custom_jvp
def with_doubled_tangent(x, kernel):
    return block(x, kernel)


@with_doubled_tangent.defjvp
def doubled_tangent(operands, tangents):
    value, tangent = jax.jvp(block, operands, tangents)
    return value, 2 * tangent


NESTED = {
    "jit": jax.jit(block),
    "remat": jax.checkpoint(block),
    "scan": lambda x, kernel: lax.scan(lambda x, _: (block(x, kernel), None), x, length=2)[0],
    "cond": lambda x, kernel: lax.cond(x.sum() > -1e3, block, lambda x, _: x, x, kernel),
    "custom_jvp": with_doubled_tangent,
    "custom_vjp": with_reversed_gradient,
}


@pytest.mark.parametrize("name", NESTED)
def test_it_reaches_inside(name):
    operands = noise((2, 12, 3), (3, 3, 3))
    assert lax.conv_general_dilated_p not in primitives_of(with_gradients(rewritten(NESTED[name])), *operands)
    assert_agree(NESTED[name], *operands)


def forward_mode(function):
    return lambda *operands: jax.jvp(function, operands, tuple(jnp.cos(one) for one in operands))


def second_derivative(function):
    gradient = jax.grad(lambda x, kernel: (function(x, kernel) ** 2).sum(), 1)
    return jax.grad(lambda x, kernel: (gradient(x, kernel) ** 2).sum(), (0, 1))


@pytest.mark.parametrize("transform", [forward_mode, second_derivative])
def test_other_derivatives_agree(transform):
    assert_agree(block, *noise((2, 12, 3), (3, 3, 3)), transform=transform)


@pytest.mark.parametrize(
    "transform",
    [lambda one: with_gradients(jax.vmap(one, (None, 1))), lambda one: jax.vmap(with_gradients(one), (None, 1))],
)
def test_a_batch_of_folds_agrees(transform):
    assert_agree(block, *noise((2, 12, 3), (3, 2, 3, 3)), transform=transform)


@pytest.mark.parametrize("check_vma", [False, True])
def test_it_runs_on_a_share_of_the_trials(check_vma):
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:2]), "trials")
    specs = {"in_specs": (jax.P("trials"), jax.P()), "out_specs": jax.P("trials"), "check_vma": check_vma}
    found, expected = (
        jax.jit(with_gradients(jax.shard_map(function, mesh=mesh, **specs)))(*noise((2, 12, 3), (3, 3, 3)))
        for function in (rewritten(block), block)
    )
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-5), found, expected)


@pytest.mark.optimised
def test_an_optimised_loop_agrees_and_keeps_the_fast_layout():
    def three_steps(function):
        def step(kernel, x):
            return kernel - 1e-3 * jax.grad(lambda kernel: function(x, kernel).sum())(kernel), None

        return lambda x, kernel: lax.scan(step, kernel, jnp.stack([x, -x, 2 * x]))[0]

    def layouts(function):
        text = one_core_jit(three_steps(function)).lower(*operands).compile().as_text()
        return set(re.findall(r"dim_labels=([\w>-]+)", text))

    def network(x, kernel):
        return block(block(x, kernel), kernel)

    operands = noise((64, 160, 16), (5, 16, 16))
    assert_agree(network, *operands, transform=three_steps, tolerance=1e-4)
    assert layouts(rewritten(network)) == {"b0f_0io->b0f"}


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_an_accelerator_gets_the_operations_that_the_user_wrote(platform):
    def heavy_operations(function, platform):
        program = jax.export.export(jax.jit(with_gradients(jax.vmap(function))), platforms=[platform])
        text = program(*noise((2, 8, 64, 3), (2, 3, 3, 3))).mlir_module()
        kinds = ("convolution", "select_and_scatter", "optimization_barrier", "while")
        return {kind: text.count(f"stablehlo.{kind}") for kind in kinds}

    ours, plain = heavy_operations(rewritten(block), platform), heavy_operations(block, platform)
    assert ours == plain
    assert heavy_operations(rewritten(block), "cpu") != plain
