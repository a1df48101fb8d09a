"""What differs between the array libraries. Whatever the array API covers is not here."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sync_gym._support.arrays import namespace
from sync_gym._support.checks import Array, floats
from sync_gym._support.devices import choose_device
from sync_gym.systems._instant import Instant, Tensor, Variables

if TYPE_CHECKING:
    from sync_gym._portable.equations import Equations
    from sync_gym.problem import Problem

_Result = TypeVar("_Result")
OfState = Callable[..., Variables]
"""A function of the equations, a state and further arrays, which gives arrays of floats by name."""
ON_ACCELERATOR = 2**21
"""The numbers in a batch's variables, off the CPU."""


class Library:
    """NumPy, and the base of the others. One instance serves one evaluation or one environment.

    It keeps what was traced for it. No trace of a user's code outlives it, since that may read globals that change.
    """

    name = arrays = "numpy"
    loops = "loops"
    """The module whose `run` steps its batches."""
    keeps_shapes = False
    """It compiles for each shape, so a batch keeps its finished rows."""
    call_numbers = batch_numbers = 2**16
    """The numbers in the variables of one call of a system's method, to stay in the cache, and of a whole batch."""

    def __init__(self, device: str | None = None, token: str = "") -> None:
        self._recipe: tuple[str | None, str | None, str] = self.name, device, token
        self.ran, self.note = self.name, ""
        """The engine that has taken its steps, and why any code was not compiled."""
        self.equations: dict[tuple[Problem, type], Equations] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return library, self._recipe

    @property
    def fewest_episodes(self) -> int:
        """For a batch that keeps it busy."""
        return 1

    def array(self, values: Tensor) -> Tensor:
        """`values`, of this library or of NumPy, as an array on the device."""
        return np.asarray(values)

    def host(self, array: Tensor) -> Array:
        """`array` in NumPy. It may share its memory."""
        return np.asarray(array)

    def instant(self, variables: Variables) -> Instant:
        return Instant({name: self.array(value) for name, value in variables.items()})

    def answer(self, name: str, value: object, shape: tuple[int, ...]) -> Tensor:
        """What an agent returned, in float64."""
        return floats(name, value, shape)

    def take(self, array: Tensor, rows: Array) -> Tensor:
        """A copy of some rows."""
        return self.host(array)[rows]

    def put(self, array: Tensor, rows: Array, values: Tensor) -> Tensor:
        """`array` with some rows replaced, in place if the library can."""
        array[rows] = values
        return array

    def working(self) -> AbstractContextManager[object]:
        """Around the engine's work. An overflow is found afterwards, and then named."""
        return np.errstate(all="ignore")

    def asking(self) -> AbstractContextManager[object]:
        """Around a call of an agent."""
        return nullcontext()

    def shortcut(
        self, equations: "Equations", what: str, function: OfState, state: Variables, *rest: Tensor
    ) -> Variables:
        """`function` of the other arguments, which a library may compile. `what` names it."""
        return function(equations, state, *rest)

    def either(self, condition: Tensor, then: Callable[[], _Result], otherwise: Callable[[], _Result]) -> _Result:
        return then() if condition else otherwise()

    def each(self, function: Callable[[Tensor], Tensor], items: Tensor) -> Tensor:
        """`function` of each entry along the first axis, one after another, stacked."""
        return namespace(items).stack([function(item) for item in items])


class _Torch(Library):
    name = arrays = "torch"
    call_numbers = batch_numbers = 2**18

    def __init__(self, device: str | None = None, token: str = "") -> None:
        super().__init__(device, token)
        self._device = choose_device(device or "cpu")
        # A system's arrays are read-only, and its methods make tensors of them.
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        if self._device.type == "mps":
            raise ValueError("a score needs float64, which the device mps lacks")
        if self._device.type != "cpu":
            self.call_numbers = self.batch_numbers = ON_ACCELERATOR

    def array(self, values: Tensor) -> Tensor:
        import torch

        return values if torch.is_tensor(values) else torch.from_numpy(np.array(values)).to(self._device)

    def host(self, array: Tensor) -> Array:
        return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)

    def answer(self, name: str, value: Any, shape: tuple[int, ...]) -> Tensor:
        import torch

        if torch.is_tensor(value) and value.shape == shape and not value.is_complex():
            return value.detach().to(self._device, torch.float64)
        return self.array(floats(name, value, shape))

    def take(self, array: Tensor, rows: Array) -> Tensor:
        return array.index_select(0, self.array(rows))

    def put(self, array: Tensor, rows: Array, values: Tensor) -> Tensor:
        return array.index_copy_(0, self.array(rows), self.array(values).to(array.dtype))

    def working(self) -> AbstractContextManager[object]:
        import torch

        return torch.no_grad()  # a system may hold parameters that are being learned

    def asking(self) -> AbstractContextManager[object]:
        import torch

        return torch.enable_grad()  # an agent may plan by gradients


NUMPY = Library()


@lru_cache(maxsize=4)
def library(name: str | None, device: str | None, token: str) -> Library:
    """Copies of an environment find their original's library again by its `token`. None is the default one."""
    if name in (None, "numba"):
        from sync_gym._portable.numba_library import Numba, StrictNumba

        return (StrictNumba if name else Numba)(device, token)
    if name == "jax":
        from sync_gym._portable.jax_library import Jax

        return Jax(device, token)
    return _Torch(device, token) if name == "torch" else Library(device, token)
