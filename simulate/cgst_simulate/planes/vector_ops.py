"""Operations that let LLVM vectorise a loop without `fastmath`, which would delete NaN checks."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def add_unordered(typing_context: Any, total: Any, term: Any) -> Any:
    """total + term, in a sum whose order the compiler may choose once and for all."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc",))

    return types.float64(types.float64, types.float64), build


@intrinsic
def fused(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, in one instruction where the processor has it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[:2], flags=("contract",))
        return builder.fadd(product, arguments[2], flags=("contract",))

    return types.float64(types.float64, types.float64, types.float64), build
