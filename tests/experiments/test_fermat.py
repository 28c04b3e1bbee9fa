import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarlambda import InvalidInput, NotDecodable
from polarlambda.experiments._fermat import PRIME, FermatCode


@pytest.mark.parametrize(("n", "k", "width"), [(2, 1, 1), (64, 40, 5000), (512, 320, 3), (2048, 2048, 1)])
def test_encoding_evaluates_the_polynomial(n, k, width, rng):
    blocks = rng.choice([-32768, 32768, 12345, -1], (k, width))
    points = np.array([pow(3, (PRIME - 1) // n * w, PRIME) for w in range(n)])[:, None]
    expected = np.zeros((n, width), np.int64)
    for block in blocks[::-1]:
        expected = (expected * points + block) % PRIME
    np.testing.assert_array_equal(FermatCode(n, k).encode(blocks) % PRIME, expected)


@given(st.integers(1, 9), st.integers(0, 2**32), st.data())
def test_any_k_results_give_the_product_exactly(bits, seed, data):
    n, rng = 2**bits, np.random.default_rng(seed)
    k = data.draw(st.integers(1, n))
    blocks, x = rng.integers(-40, 41, (k, 3, 20)), rng.integers(-40, 41, 20)
    code = FermatCode(n, k)
    results = code.encode(blocks) @ x
    returned = rng.permutation(n)[: data.draw(st.integers(k, n))]
    np.testing.assert_array_equal(code.decode({w: results[w] for w in returned}), blocks @ x)


def test_refusals():
    with pytest.raises(NotDecodable, match="needs 3"):
        FermatCode(4, 3).decode({0: np.ones(1), 1: np.ones(1)})
    with pytest.raises(InvalidInput, match="n is 6"):
        FermatCode(6, 3)
