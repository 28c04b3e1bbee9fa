"""Tensors and sparse arrays of other libraries, as matrix and as operand."""

import dask.array
import numpy as np
import pytest
import scipy.sparse
import xarray

from polarlambda import InvalidInput, PolarCode
from stage import connect

# Every value is exact in bfloat16.
MATRIX = np.triu(np.arange(-12.0, 13.0).reshape(5, 5)) / 4
CODE = PolarCode(3, 2)


class Tensor:
    """Refuses to convert in the cases in which PyTorch does, for machines that lack it."""

    def __init__(self, values, dtype, *, requires_grad=False, is_conj=False):
        self.values, self.dtype, self.requires_grad, self.is_conj = values, dtype, requires_grad, is_conj
        self.shape = values.shape

    def detach(self):
        return Tensor(self.values, self.dtype, is_conj=self.is_conj)

    def resolve_conj(self):
        return Tensor(self.values.conj() if self.is_conj else self.values, self.dtype)

    def to_dense(self):
        return self

    def is_complex(self):
        return self.dtype.startswith("complex")

    def is_floating_point(self):
        return "float" in self.dtype

    def element_size(self):
        return 2 if self.dtype == "bfloat16" else self.values.itemsize

    def float(self):
        return Tensor(self.values.astype("f4"), "float32")

    def numpy(self, force=False):
        if self.dtype == "bfloat16":
            raise TypeError("Got unsupported ScalarType BFloat16")
        if (self.requires_grad or self.is_conj) and not force:
            raise RuntimeError("Can't call numpy() on this Tensor.")
        return self.resolve_conj().values

    def __array__(self, dtype=None, copy=None):
        return self.numpy()


class Sparse:
    """Slices, and refuses to densify unasked, as the arrays of pydata/sparse do."""

    def __init__(self, values):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype

    def __getitem__(self, key):
        return Sparse(self.values[key])

    def todense(self):
        return self.values

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("Cannot convert a sparse array to dense automatically.")


def stand_ins():
    yield Tensor(MATRIX, "float64", requires_grad=True), MATRIX
    yield Tensor(MATRIX * 1j, "complex128", is_conj=True), MATRIX * -1j
    yield Tensor(MATRIX, "bfloat16"), MATRIX.astype("f4")
    yield Sparse(MATRIX), MATRIX
    yield dask.array.from_array(MATRIX, chunks=2).map_blocks(scipy.sparse.csr_matrix), MATRIX


def tensors():
    torch = pytest.importorskip("torch")
    yield torch.nn.Parameter(torch.tensor(MATRIX)), MATRIX
    yield list(torch.tensor(MATRIX, requires_grad=True)), MATRIX
    yield torch.tensor(MATRIX * 1j).conj(), MATRIX * -1j
    yield torch.tensor(MATRIX * 1j).conj().imag, -MATRIX
    yield torch.tensor(MATRIX, dtype=torch.bfloat16, requires_grad=True), MATRIX.astype("f4")
    yield torch.tensor(MATRIX).to(torch.float8_e4m3fn), MATRIX.astype("f4")
    yield torch.tensor(MATRIX).to_sparse(), MATRIX


def sparse_arrays():
    sparse = pytest.importorskip("sparse")
    yield sparse.COO(MATRIX), MATRIX
    yield sparse.GCXS(MATRIX), MATRIX
    yield sparse.COO(MATRIX) + 1, MATRIX + 1
    yield xarray.DataArray(sparse.COO(MATRIX)), MATRIX
    yield dask.array.from_array(MATRIX, chunks=2).map_blocks(sparse.COO), MATRIX


def assert_multiplies(client, cases):
    for value, expected in cases():
        A = client.encode(value, code=CODE)
        assert A.dtype == expected.dtype
        np.testing.assert_allclose(A @ value, expected @ expected, atol=1e-4)


@pytest.mark.parametrize("cases", [stand_ins, tensors, sparse_arrays])
def test_as_matrix_and_as_operand(client, cases):
    assert_multiplies(client, cases)


def test_through_a_stack(cloud):
    with connect(cloud) as client:
        assert_multiplies(client, stand_ins)


def test_a_tensor_multiplies_from_the_left_and_one_without_values_is_refused(client):
    torch = pytest.importorskip("torch")
    A = client.encode(MATRIX, code=CODE)
    np.testing.assert_allclose(torch.ones(5, requires_grad=True) @ A, MATRIX.sum(axis=0), atol=1e-9)
    with pytest.raises(InvalidInput, match="meta tensor"):
        A @ torch.ones(5, device="meta")
