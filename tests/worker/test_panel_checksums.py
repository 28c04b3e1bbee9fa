import numpy as np
import pytest

from polarlambda_core.protocol import most_panels, panel_checksums, panels_of

COLUMNS = 4 * 1024 + 7


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_the_checksums_of_any_tiles_add_up_to_the_blocks(rng, dtype):
    blocks = rng.standard_normal((3, 5, COLUMNS)).astype(dtype)
    tiles = [
        panel_checksums(blocks[:, top:bottom, left:right], top, left, COLUMNS)
        for top, bottom in [(0, 1), (1, 5)]
        for left, right in [(0, 700), (700, 3000), (3000, COLUMNS)]
    ]
    np.testing.assert_array_equal(sum(tiles), [panel_checksums(block, 0, 0, COLUMNS) for block in blocks])


@pytest.mark.parametrize(
    "change",
    [
        lambda part: np.negative(part[0, :2], out=part[0, :2]),
        lambda part: np.nextafter(part[1, -1:], 9, out=part[1, -1:]),
        lambda part: np.copyto(part, part[::-1].copy()),
        lambda part: np.copyto(part, np.roll(part, 1, axis=1)),
    ],
    ids=["two signs", "last bit", "rows swapped", "shifted"],
)
def test_a_change_shows_in_its_own_panel_alone(rng, change):
    block = rng.standard_normal((2, COLUMNS))
    before = panel_checksums(block, 0, 0, COLUMNS)
    change(block[:, panels_of(COLUMNS, 4)[2]])
    assert (panel_checksums(block, 0, 0, COLUMNS) != before).tolist() == [False, False, True, False]


def test_how_finely_a_matrix_splits():
    assert [most_panels(columns) for columns in (1, 2047, 2048, 5000, 10**9)] == [1, 1, 2, 4, 256]
