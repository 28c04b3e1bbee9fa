import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarlambda import NotDecodable, PolarCode
from references import bit_reversed_hadamard, relative_error, resolvable_inputs


def assert_matches_reference(code, returned, blocks):
    coded = bit_reversed_hadamard(code.n)[:, code.data_positions] @ blocks
    results = {worker: coded[worker] for worker in np.flatnonzero(returned)}
    expected = resolvable_inputs(returned)[code.data_positions].all()
    assert code.decodable(returned) == expected
    assert code.finish_time(np.where(returned, 1.0, np.inf)) == (1.0 if expected else np.inf)
    if expected:
        assert relative_error(code.decode(results), blocks) < 1e-12
    else:
        with pytest.raises(NotDecodable, match=r"about \d+ more"):
            code.decode(results)


def test_four_workers_get_the_papers_sums():
    signs = [[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
    assert PolarCode(4, 4, checks=0).encode(np.eye(4)).tolist() == signs


@pytest.mark.parametrize("n", [1, 2, 4, 8])
def test_every_erasure_pattern(n, rng):
    for k in range(1, n + 1):
        code, blocks = PolarCode(n, k, checks=0), rng.standard_normal((k, 2))
        for pattern in itertools.product([False, True], repeat=n):
            assert_matches_reference(code, np.array(pattern), blocks)


@given(st.sampled_from([16, 32, 64]), st.floats(0.1, 0.9), st.integers(0, 2**32))
def test_larger_codes_match_the_dense_reference(n, rate, seed):
    rng = np.random.default_rng(seed)
    code = PolarCode(n, int(n * rate), checks=0)
    assert_matches_reference(code, rng.random(n) < rate + 0.15, rng.standard_normal((code.k, 3)))


@pytest.mark.parametrize(("n", "k", "width"), [(2, 1, 5), (128, 80, 3000), (512, 256, 700), (2048, 1000, 150)])
def test_encoding_is_the_bit_reversed_hadamard_transform(n, k, width, rng):
    code, blocks = PolarCode(n, k, checks=0), rng.standard_normal((k, width))
    assert relative_error(code.encode(blocks), bit_reversed_hadamard(n)[:, code.data_positions] @ blocks) < 1e-13


def test_data_goes_on_the_inputs_least_likely_to_be_late():
    late = [1 - 40 / 64]
    for _ in range(6):
        late = [value for each in late for value in (2 * each - each**2, each**2)]
    assert PolarCode(64, 40, checks=0).data_positions.tolist() == sorted(np.argsort(late)[:40])


@pytest.mark.parametrize(("n", "k", "ratio"), [(64, 32, 1.22), (64, 40, 1.16), (128, 80, 1.17), (512, 256, 1.22)])
def test_known_numbers_of_results_needed(n, k, ratio, rng):
    arrival = rng.permuted(np.tile(np.arange(1, n + 1), (4000, 1)), axis=1)
    assert PolarCode(n, k, checks=0).finish_time(arrival).mean() / k == pytest.approx(ratio, abs=0.012)
