"""`generalist` in torch, to train. The tests hold the compiled agent to it."""

from typing import NamedTuple

from sync_gym._support.imports import old_names
from sync_gym.agents._foresight import COSTATES
from sync_gym.agents.generalist import DEPTH, MESSAGES, layer_shapes
from sync_gym.agents.generalist_senses import BLEND, LOCAL_EVEN, R_TARGET, SCALARS
from sync_gym.baselines.run import torch

Tensor = torch.Tensor
hardswish = torch.nn.functional.hardswish


class Situations(NamedTuple):
    """B states of N oscillators, each of its own problem."""

    theta: Tensor
    w: Tensor
    """Centred frequencies, divided by the problem's rate."""
    facts: Tensor
    """From `facts_of`."""
    strengths: Tensor
    near: Tensor | None
    """S, shape (B, N, N); None if all-to-all."""
    far: Tensor | None
    """S^4."""
    sights: Tensor | None = None
    """Shape (B, SIGHTS, N), for the network that takes few inputs."""


def _average(matrix: Tensor | None, values: Tensor) -> Tensor:
    return values.mean(1, keepdim=True).expand_as(values) if matrix is None else matrix @ values


def senses(scene: Situations) -> tuple[Tensor, Tensor]:
    """Each oscillator's inputs (B, N, LOCAL), and the pooled ones (B, POOLED)."""

    def average(matrix: Tensor | None, z: Tensor) -> Tensor:
        return torch.view_as_complex(_average(matrix, torch.view_as_real(z)).contiguous())

    target, blend, w = scene.facts[:, R_TARGET, None], scene.facts[:, BLEND, None], 3 * scene.w
    now = torch.complex(scene.theta.cos(), scene.theta.sin())
    r = now.mean(1, keepdim=True).abs()
    left = 1 - r / target
    angle = (0.4 + 3.2 * left.relu()) * scene.w
    turn = torch.complex(angle.cos(), angle.sin())
    ahead = now * turn  # where each oscillator is going
    one, four = average(scene.near, ahead), average(scene.far, ahead)
    base = ahead + blend * (one + 1.5 * four)
    base = base * (base.real**2 + base.imag**2 + 1e-12).rsqrt()
    mean = base.mean(1, keepdim=True) + 1e-12
    back, size = mean.conj() / mean.abs(), mean.abs()
    phases = [base, ahead, now, one, average(scene.near, one), four, average(scene.far, four)]
    base = base * back
    pairs = torch.stack([*(z * back for z in phases), base * base], -1)
    near_w = _average(scene.near, w[..., None])[..., 0]
    even, odd = torch.stack([w * base.imag, scene.strengths], -1), torch.stack([w * base.real, w, near_w], -1)

    # Moments are of order N^(-1/2) at the start and of order 1 at the end; the zoom keeps both near 1.
    zoom, powers = (size**2 + 1 / w.shape[1]).rsqrt(), base[:, None].expand(-1, 6, -1).cumprod(1)
    moments, weighted = zoom * powers[:, 1:].mean(2), zoom * (w[:, None] * powers[:, :3]).mean(2)
    others = zoom * back * torch.stack([now.mean(1), (ahead * turn).mean(1)], 1)
    nearness = (1 - target) / (1 - r + 0.5 * (1 - target))
    progress = [4 * r - 2, 3 * left - 1.5, 0.4 * (left.relu() + 0.02).rsqrt() - 1, 3 * nearness - 1]
    pooled_even = [scene.facts[:, : SCALARS - 1], *progress, 4 * size - 2, 4 * zoom * size - 3]
    pooled_even += [moments.real, weighted.imag, others.real]
    pooled_odd = [scene.facts[:, SCALARS - 1 : SCALARS], moments.imag, weighted.real, others.imag]
    return torch.cat([pairs.real, even, pairs.imag, odd], -1), torch.cat(pooled_even + pooled_odd, 1)


class GeneralistModel(torch.nn.ModuleDict):
    """It starts as the geometric law on the phases that lie ahead, or with `few` inputs as the middle costate."""

    def __init__(self, few: bool = False) -> None:
        super().__init__({name: torch.nn.Linear(*shape[::-1]) for name, shape in layer_shapes(few).items()})
        with torch.no_grad():
            for name, parameter in self.named_parameters():
                parameter.mul_(0 if name.startswith("head") else 1.7)

    def forward(self, scene: Situations) -> Tensor:
        """The direction, before the mirror image's is joined to it."""
        local, pooled = senses(scene)
        if scene.sights is not None:
            local = torch.cat([local, scene.sights.mT], -1)
        context, hidden = self["context_out"](hardswish(self["context_in"](pooled))), local
        for k in range(DEPTH):
            inputs = hidden
            if k:
                context = context + self[f"pool_{k}"](hidden.mean(1))
                near, far = hidden[..., :MESSAGES].chunk(2, -1)
                inputs = torch.cat([hidden, _average(scene.near, near), _average(scene.far, far)], -1)
            scale, shift = self[f"film_{k}"](hardswish(context))[:, None].chunk(2, -1)
            update = hardswish(torch.addcmul(shift, self[f"node_{k}"](inputs), 1 + scale))
            hidden = hidden + update if k else update
        moved_x, moved_y, gain, plain, passed_on = self["head"](hidden).unbind(-1)
        if scene.sights is None:
            x, y = 1 + 0.6 * local[..., 0] + moved_x, 0.6 * local[..., LOCAL_EVEN] + moved_y
            pole = -y / (x * x + y * y + 0.01)
        else:
            short, middle, long = scene.sights[:, COSTATES:].unbind(1)
            pole = short * moved_x + middle + long * moved_y
        return pole * (1 + gain) + plain + _average(scene.near, (pole * passed_on)[..., None])[..., 0]


__getattr__ = old_names(__name__)
