"""Train the denoising network: ``python scripts/training/train.py CHECKPOINT WEIGHTS``. It needs PyTorch.

Every example follows from the seed and the step, so a run that is started again goes on from its checkpoint
as if it had never stopped.
"""

import argparse
import itertools
import time
from pathlib import Path

import examples
import numpy as np
import scenes
import torch
from torch import nn
from torch.nn import functional

from napari_restore._denoiser import inputs

SEED, SCENES, BATCH = 3, 2000, 8
WIDTHS = 32, 48, 64, 80
RATE, WARM_UP, DECAY_FROM = 1e-3, 100, 0.1
#: The loss is the logarithm of each crop's error plus this, so that empty crops do not rule it.
GOOD_ENOUGH = 0.004


class Block(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.first, self.second = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))

    def forward(self, x):
        return x + self.second(functional.relu(self.first(x)))


class Network(nn.Module):
    """A U-Net. It gives each pixel's noise as a weighted sum of that pixel's differences, and a remainder."""

    def __init__(self):
        super().__init__()
        pairs = list(itertools.pairwise(WIDTHS))
        self.head = nn.Conv2d(inputs.CHANNELS, WIDTHS[0], 3, padding=1)
        self.falling = nn.ModuleList(map(Block, WIDTHS))
        self.down = nn.ModuleList(nn.Conv2d(fine, coarse, 2, 2) for fine, coarse in pairs)
        self.up = nn.ModuleList(nn.Conv2d(coarse, 4 * fine, 1) for fine, coarse in pairs)
        self.rising = nn.ModuleList(map(Block, WIDTHS[:-1]))
        self.tail = nn.Conv2d(WIDTHS[0], 4 * inputs.DIFFERENCES + 4, 1)
        self.tail.weight.data *= 0.1

    def forward(self, cells):
        levels = [self.falling[0](self.head(cells))]
        for down, block in zip(self.down, self.falling[1:], strict=True):
            levels.append(block(down(levels[-1])))
        x = levels.pop()
        for up, block in zip(self.up[::-1], self.rising[::-1], strict=True):
            x = block(levels.pop() + functional.pixel_shuffle(up(x), 2))
        weights = self.tail(x)
        weighted = weights[:, 4:] * cells[:, : 4 * inputs.DIFFERENCES]
        noise = weights[:, :4] + weighted.unflatten(1, (inputs.DIFFERENCES, 4)).sum(1)
        return functional.pixel_shuffle(noise, 2)[:, 0]


class Orthogonalised(torch.optim.Optimizer):
    """Momentum whose singular values are evened out before each step (Jordan et al., "Muon")."""

    def __init__(self, parameters):
        super().__init__(parameters, {"lr": RATE})

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            x = weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95).flatten(1)
            tall = x.shape[0] > x.shape[1]
            x = (x.T if tall else x) / (x.norm() + 1e-12)
            for _ in range(5):
                gram = x @ x.T
                x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
            weight *= 1 - 0.05 * group["lr"]
            weight -= 0.2 * max(x.shape) ** 0.5 * group["lr"] * (x.T if tall else x).reshape(weight.shape)


def export(network, path):
    """Half precision, with each kernel's axes as (row, column, in, out)."""
    arrays = {
        name: (value.permute(2, 3, 1, 0) if value.ndim == 4 else value).numpy().astype(np.float16)
        for name, value in network.state_dict().items()
    }
    np.savez_compressed(path, **arrays)


def load(network, path):
    """The inverse of `export`."""
    with np.load(path) as stored:
        arrays = {name: torch.from_numpy(stored[name].astype(np.float32)) for name in stored}
    network.load_state_dict({k: v.permute(3, 2, 0, 1) if v.ndim == 4 else v for k, v in arrays.items()})


def train(checkpoint, weights, steps, start, stacks, rate):
    torch.manual_seed(SEED)
    torch.set_flush_denormal(True)
    network = Network().to(memory_format=torch.channels_last)
    if start:
        load(network, start)
    inner = [p for name, p in network.named_parameters() if p.ndim == 4 and not name.startswith("tail")]
    others = [p for p in network.parameters() if all(p is not q for q in inner)]
    parts = network, Orthogonalised(inner), torch.optim.Adam(others, RATE, (0.9, 0.99))
    done = 0
    if checkpoint.exists():
        done, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    bank, losses, began = scenes.bank(SCENES, SEED), [], time.monotonic()
    for step in range(done + 1, steps + 1):
        cells, noise = map(torch.from_numpy, examples.batch(SEED, step, bank, BATCH, stacks))
        errors = (network(cells.permute(0, 3, 1, 2)) - noise).square().mean((1, 2))
        loss = (errors + GOOD_ENOUGH).log().mean()
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 5.0)
        for optimiser in parts[1:]:
            share = min(step / WARM_UP, 1, (1 - (step - 1) / steps) / (1 - DECAY_FROM))
            optimiser.param_groups[0]["lr"] = rate * share
            optimiser.step()
        losses.append(loss.item())
        if step % 250 == 0 or step == steps:
            torch.save(
                [step, *(part.state_dict() for part in parts)], partial := checkpoint.with_suffix(".part")
            )
            partial.replace(checkpoint)
            export(network, weights)
            print(
                f"step {step}: {-4.343 * np.mean(losses):.2f} dB, {time.monotonic() - began:.0f} s",
                flush=True,
            )
            losses = []


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("weights", type=Path)
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--start", type=Path, help="Weights to go on from, in place of random ones.")
    parser.add_argument("--stacks", type=float, default=0.34, help="The share of examples with other frames.")
    parser.add_argument("--rate", type=float, default=RATE, help="The highest learning rate.")
    train(**vars(parser.parse_args()))
