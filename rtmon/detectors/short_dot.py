"""The dot product of two short stretches, for kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic(prefer_literal=True)
def short_dot(_: Any, a: Any, a_first: Any, b: Any, b_first: Any, length: Any) -> Any:
    """Of `length` elements, a constant, of two contiguous arrays of one type, from these flat indexes on.

    As one vector: LLVM would unroll so short a loop, and then add its terms one after another.
    """
    if not isinstance(length, types.IntegerLiteral) or a.dtype != b.dtype:
        return None

    def generate(context: Any, code: Any, signature: Any, args: Any) -> Any:
        element = context.get_value_type(a.dtype)
        vector = ir.VectorType(element, length.literal_value)

        def stretch(place: int) -> Any:
            data = context.make_array(signature.args[place])(context, code, args[place]).data
            return code.load(code.bitcast(code.gep(data, [args[place + 1]]), vector.as_pointer()), align=4)

        name = f"llvm.vector.reduce.fadd.v{vector.count}f{a.dtype.bitwidth}"
        total = cgutils.get_or_insert_function(code.module, ir.FunctionType(element, [element, vector]), name)
        return code.call(total, [element(0), code.fmul(stretch(0), stretch(2))], fastmath=("reassoc", "nsz"))

    return a.dtype(a, types.intp, b, types.intp, length), generate
