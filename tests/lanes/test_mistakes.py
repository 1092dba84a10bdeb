"""A kernel is right or is refused at its author's line, whether or not its loops are unrolled."""

import numpy as np
import pytest

from fairstream.lanes.array import Array, repeat, variable
from fairstream.lanes.code import cached, only_if
from fairstream.lanes.eigen import eigh
from fairstream.lanes.hermitian import Hermitian, IdentityPlus, add_gram, gram
from fairstream.lanes.index import UNROLLED, each, size_at
from fairstream.lanes.kernel import kernel
from fairstream.lanes.matrix import Stored, product, zeros
from fairstream.lanes.mistakes import KernelError
from fairstream.lanes.numbers import real, where
from fairstream.lanes.watch import show, watching

pytestmark = pytest.mark.parametrize("n", [UNROLLED, UNROLLED + 1])
MISTAKES = []


def mistake(words):
    return lambda body: MISTAKES.append(pytest.param(body, words, id=body.__name__))


def run(body, n):
    x = np.arange(1.0, 1 + 11 * n).reshape(11, n)
    kernel("y")(body)(n, x=x, y=(y := np.zeros_like(x)))
    return x, y


@mistake("cannot branch")
def branch_on_an_index(n, x, y):
    for i in each(n):
        if i != 0:  # here
            y[i] = x[i]


@mistake("cannot branch")
def branch_on_any(n, x, y):
    if (x[0] > 0).any():  # here
        y[0] = 1


@mistake("cannot branch")
def branch_on_a_number(n, x, y):
    y[0] = 1 if x[0] else 2  # here


@mistake("Python cannot use it")
def index_a_list(n, x, y):
    for i in each(n):
        y[i] = [*range(n)][i]  # here


@mistake("total would carry")
def running_total(n, x, y):
    total = real(0)
    for i in each(n):
        total = total + x[i]  # here
        y[i] = total


@mistake("count would carry")
def count_in_a_generator(n, x, y):
    def steps():
        yield from each(n)

    count = 0
    for i in steps():
        y[i] = count  # here
        count = count + 1


@mistake("seen would carry")
def grow_a_list(n, x, y):
    seen = []
    for i in each(n):
        seen.append(i)  # here
    y[0] = len(seen)


@mistake("enumerate")
def enumerated(n, x, y):
    for count, i in enumerate(each(n)):  # here
        y[i] = count


@mistake("has ended")
def python_sum(n, x, y):
    y[0] = sum(x[i] for i in each(n))  # here


@mistake("break cannot")
def leave_a_loop(n, x, y):
    for i in each(n):
        y[i] = 1
        break  # here


@mistake("return cannot")
def return_from_a_loop(n, x, y):
    for i in each(n):
        return x[i] > 0  # here
    return None


@mistake("continue cannot")
def skip_a_step(n, x, y):
    for i in each(n):
        with only_if(i == 0):
            continue  # here
        y[i] = 1


@mistake("run to its end")
def take_one_step(n, x, y):
    y[next(each(n))] = 1  # here


@mistake("sign would carry")
def escape_a_condition(n, x, y):
    sign = 1
    with only_if((x[0] < 0).any()):
        sign = -1
    y[0] = sign  # here


@mistake("half would carry")
def carry_through_repeat(n, x, y):
    half = x[0]
    with repeat(5) as while_any:
        half = half / 2  # here
        while_any(half > 1)


@mistake("outside an axis")
def constant_past_the_end(n, x, y):
    y[0] = x[n]  # here


@mistake("outside an axis")
def step_past_the_end(n, x, y):
    for i in each(n):
        y[i] = x[i + 1]  # here


@mistake("outside an axis")
def negative_index(n, x, y):
    y[0] = zeros(n, 2)[-1, 0].re  # here


@mistake("lacks 1 of its indices")
def write_a_row(n, x, y):
    Array.empty(n, n)[0] = 1  # here


@mistake("writes to x")
def write_an_input(n, x, y):
    x[0] = 1  # here


@mistake("above the diagonal")
def write_above_the_diagonal(n, x, y):
    A = Hermitian.zeros(n)
    for i in each(n):
        A[0, i] = 1  # here


@mistake("being replaced")
def transpose_in_place(n, x, y):
    A = zeros(n, n)
    A.assign(A.H)  # here


@mistake("cannot multiply")
def shapes_of_unequal_users(n, x, y):
    for k in each(n):
        product(zeros(2, size_at([2] * (n - 1) + [3], k)), zeros(2, 2))  # here


@pytest.mark.parametrize(("body", "words"), MISTAKES)
def test_a_mistake_is_refused_at_its_line(n, body, words):
    with pytest.raises(KernelError, match=words) as caught:
        run(body, n)
    assert str(caught.value).startswith(__file__)
    assert str(caught.value).endswith("# here")


@pytest.mark.parametrize(
    "operation",
    [
        lambda X: X @ X,
        lambda X: X + X.H,
        lambda X: X * X,
        lambda X: X.H * Array.empty(2),
        lambda X: X.assign(X.H),
        lambda X: IdentityPlus(X),
        lambda X: IdentityPlus(X.H @ X).solve(X),
        lambda X: eigh(X),
        lambda X: eigh(X.H @ X).largest(3),
        lambda X: add_gram(Hermitian.zeros(2), X, Array.empty(2)),
        lambda X: Stored(X.array, X.rows, 3),
    ],
)
def test_shapes_must_fit(n, operation):
    with pytest.raises(KernelError, match=f":{operation.__code__.co_firstlineno}: "):
        run(lambda n, x, y: operation(zeros(n, 2)), n)


def test_conditions_and_arithmetic_on_indices(n):
    def body(n, x, y):
        for i in each(n):
            y[i] = x[(i - 1) % n] * i + (i - 3) // 2 + where(x[i] == 3, 100, 0)
            with only_if(i != 0):
                y[i] += x[i - 1]
            for j in each(n):
                y[i] += where((i == j) & (x[j] != 2), x[j], 0)

    x, y = run(body, n)
    i = np.arange(n)
    before = np.roll(x, 1, 1)
    expected = before * i + (i - 3) // 2 + 100 * (x == 3) + before * (i != 0) + x * (x != 2)
    np.testing.assert_array_equal(y, expected)


def test_a_cached_value_is_made_again_after_its_block(n):
    def body(n, x, y):
        class Owner:
            first = cached(lambda _: variable(x[0]))

        owner = Owner()
        with only_if((x[0] < 0).any()):
            y[0] = owner.first.value
        for i in each(n):
            y[i] = owner.first.value

    x, y = run(body, n)
    np.testing.assert_array_equal(y, x[:, [0] * n])


def test_hermitian_matrices_are_whole_and_can_be_watched(n):
    @kernel("X")
    def body(X, weights):
        for k in each(2, unroll=False):
            rows = size_at([n, 3], k)
            part, sums = Stored(X, rows, 2), (Hermitian.zeros(rows), zeros(rows, rows))
            for A in sums:
                add_gram(A, part, weights)
            show("twice", sums[0] + gram(part, weights))
            show("twice", sums[0] + sums[1])
        show("first", X[0, 0])

    random = np.random.default_rng(n)
    X, weights = random.standard_normal((11, n, 4)).view(complex), random.random((11, 2))
    body(X=X, weights=weights)
    with watching(trial=9) as shown:
        body(X=X, weights=weights)
    twice = 2 * (X[9] * weights[9]) @ X[9].conj().T
    expected = twice, twice, twice[:3, :3], twice[:3, :3], X[9, 0, 0]
    assert [label for label, _ in shown] == ["twice"] * 4 + ["first"]
    for (_, found), right in zip(shown, expected, strict=True):
        np.testing.assert_allclose(found, right, atol=1e-13, strict=True)
