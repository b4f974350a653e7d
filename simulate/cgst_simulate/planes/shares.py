"""A thread's share of a plane, and how threads wait for each other inside a kernel.

Every member of a team runs the same kernel on its own rows, and keeps its own copy of each
number that steers the kernel. So all of them take the same branches and come to the same meetings.
Sums are formed by band, and bands depend on the lattice alone, so threads change no bit.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cgst_schemas.arrays import Floats, Integers
from cgst_simulate.compiling import inlined, inner_kernel
from cgst_simulate.planes.plane import Plane
from cgst_simulate.walk.kernels import site_loops
from cgst_simulate.walk.kernels.site_loops import Code, Emitted, Lanes, SiteLoop, run

KERNEL_CALLEES = (site_loops,)

# Two cache lines, which processors fetch together.
WORDS_APART = 16
# Some tens of microseconds. After that, the thread that is awaited may need this very core.
_LOOKS_BEFORE_YIELDING = 50_000
_yield_core = types.ExternalFunction("sched_yield", types.int32())


class Desks(NamedTuple):
    """(member, place): what a kernel tells a site loop, which answers in `numbers`."""

    rows: Integers
    numbers: Floats


class Share(NamedTuple):
    plane: Plane
    member: int
    members: int
    # The first row of each band and the end of the last, and this member's range of bands.
    bands: Integers
    first_band: int
    end_band: int
    # Its rows, and their sites with the ghosts between them.
    low: int
    high: int
    start: int
    stop: int
    # Every `WORDS_APART`: whether the work is called off, then each member's count of meetings.
    signals: Integers
    # (turn, band, place): what the others are to read after the next meeting.
    boards: Floats
    desks: Desks
    # Room for two rows.
    scratch: Floats


def _word(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def _receive(_: Any, words: Any, index: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        return builder.load_atomic(_word(context, builder, signature, arguments), "acquire", 8)

    return types.int64(words, types.int64), lower


@intrinsic
def _publish(_: Any, words: Any, index: Any, value: Any) -> Any:
    """Whoever receives the value also sees all that this thread wrote before it."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        word = _word(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], word, "release", 8)

    return types.void(words, types.int64, types.int64), lower


@inlined
def called_off(share: Share) -> bool:
    """From then on nobody waits, so results are rubbish and the kernel should return."""
    return _receive(share.signals, 0) != 0


@inner_kernel
def _wait_for_all(signals: Integers, member: int, members: int) -> None:
    meeting = signals[(member + 1) * WORDS_APART] + 1
    _publish(signals, (member + 1) * WORDS_APART, meeting)
    for other in range(1, members + 1):
        looks = 0
        while _receive(signals, other * WORDS_APART) < meeting and not _receive(signals, 0):
            looks += 1
            if looks > _LOOKS_BEFORE_YIELDING:
                _yield_core()


@inlined
def meet(share: Share) -> None:
    _wait_for_all(share.signals, share.member, share.members)


@inlined
def turn(share: Share) -> int:
    """Boards take turns, so that none is written while a slower member still reads it."""
    return int(share.signals[(share.member + 1) * WORDS_APART] & 1)


@inlined
def largest(share: Share, value: float) -> float:
    """Of all members' values."""
    board = share.boards[turn(share)]
    board[share.member, 0] = value
    meet(share)
    value = board[0, 0]
    for member in range(1, share.members):
        value = max(value, board[member, 0])
    return value


@inlined
def owns(share: Share, site: int) -> bool:
    return share.start <= site < share.stop


@inlined
def spare_row(first: int, second: int, third: int) -> int:
    """The lowest row of a table that is none of these."""
    row = 0
    while row in (first, second, third):
        row += 1
    return row


@inlined
def run_share(loop: SiteLoop, share: Share, rows: tuple, numbers: tuple, mode: int) -> None:
    """Run a loop on the member's sites."""
    for place in range(len(rows)):
        share.desks.rows[share.member, place] = rows[place]
    for place in range(len(numbers)):
        share.desks.numbers[share.member, place] = numbers[place]
    run(loop, share.member, share.start, share.stop, mode)


def given_rows(code: Code, desks: Emitted, count: int) -> list[Emitted]:
    """In a site loop: those of `run_share`."""
    return [desks.rows[code.step][place].integer() for place in range(count)]


def given_numbers(code: Code, desks: Emitted, count: int) -> list[Lanes]:
    return [desks.numbers[code.step][place].number() for place in range(count)]
