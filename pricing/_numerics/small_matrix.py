"""A row times a small matrix, where BLAS and a compiled loop would both spend most of their time starting."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pricing._numerics.vector_buffers import step
from pricing._types import Array

SMALL = 8
"""The number of columns, which are one vector to the compiler."""


@step
def times_small(row: Array, matrix: Array, n: int, out: Array) -> None:
    """Write ``row[:n] @ matrix[:n]``. Both `matrix` and `out` must be contiguous, with `SMALL` columns."""
    _combine_rows(row, matrix, n, out)


def _typed_combine_rows(typing_context: Any, row: Any, matrix: Any, n: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), SMALL)
        weights, rows, result = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1, 3)
        )
        rows, result = (builder.bitcast(data, vector.as_pointer()) for data in (rows, result))
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, arguments[2]) as loop:
            weight, repeated = builder.load(builder.gep(weights, [loop.index])), vector(None)
            for column in range(SMALL):
                repeated = builder.insert_element(repeated, weight, ir.IntType(32)(column))
            term = builder.fmul(repeated, builder.load(builder.gep(rows, [loop.index]), align=8))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), result, align=8)
        return context.get_dummy_value()

    return types.void(row, matrix, types.intp, out), emit


_combine_rows: Any = intrinsic(_typed_combine_rows)
