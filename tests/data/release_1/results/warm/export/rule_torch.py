"""An update rule found by Stepsmith, tuned for 100 steps:

    x <- x + (0.9529305024359094*dx - 0.0029072059570124944*g)
"""

import torch

NEEDS = ()
USES_HISTORY = True
FIRST_STEP = 0.001
TOLERANCE = 1e-14


def _formula(x, g, dx, dg, k, given, means):
    return 0.9529305024359094*dx - 0.0029072059570124944*g


class Rule(torch.optim.Optimizer):
    """Each parameter group moves as one vector. `.grad` holds the gradient, or the residual."""

    def __init__(self, params):
        super().__init__(params, {})

    @torch.no_grad()
    def step(self, closure=None, **given):
        """Give what NEEDS names as keywords, as flat tensors. The closure's loss serves as f."""
        loss = None
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
            given.setdefault("f", loss)
        for name in NEEDS:
            if name not in given:
                raise TypeError(f"this rule needs step({name}=...)")
        for group in self.param_groups:
            params = [p for p in group["params"] if p.grad is not None]
            if params:
                step = self._step(params, given)
                for p, part in zip(params, step.split([p.numel() for p in params])):
                    p.add_(part.view(p.shape))
        return loss

    def _step(self, params, given):
        x = torch.cat([p.reshape(-1) for p in params])
        g = torch.cat([p.grad.reshape(-1) for p in params])
        given = {name: torch.as_tensor(given[name], dtype=x.dtype, device=x.device) for name in NEEDS}
        state = self.state[params[0]]
        k, dx, dg = state.get("k", 0) + 1, x - state.get("x", x), g - state.get("g", g)
        state.update(k=k, x=x, g=g)
        means = state.setdefault("means", {})
        step = _formula(x, g, dx, dg, x.new_tensor(k), given, means) + torch.zeros_like(x)
        if not USES_HISTORY:
            return step
        # Where the history leaves the step undefined: start downhill, or stay at a solution.
        if k == 1:
            instead = g * (-FIRST_STEP / (g * g).sum().sqrt().clamp(min=1.0))
        else:
            instead = torch.where(g.abs() <= TOLERANCE, 0.0, torch.nan).to(x.dtype)
        return torch.where(step.isfinite(), step, instead)
