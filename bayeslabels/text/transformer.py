"""The forward pass of BERT and its near relatives, in NumPy.

Nearly all of the time goes to matrix products, which NumPy does as fast as a deep-learning runtime
that is a hundred times its size. And only weights are read, so no code of a model's can run.

    x = norm(token embedding + position embedding)
    for each layer:
        x = norm(x + attention(x))
        x = norm(x + feed-forward(x))
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, softmax

MODEL_TYPES = ("bert", "distilbert", "roberta", "xlm-roberta", "camembert", "mpnet")
FIRST_POSITION_AFTER_PADDING = ("roberta", "xlm-roberta", "camembert", "mpnet")
MAX_RELATIVE_DISTANCE = 128  # beyond which MPNet's bias is the same for all pairs of tokens

# The relatives' names for BERT's weights.
RENAMINGS = {
    r"^(bert|distilbert|roberta|mpnet)\.": "",
    r"\.gamma$": ".weight",
    r"\.beta$": ".bias",
    r"^transformer\.": "encoder.",
    r"attention\.(q_lin|attn\.q)\.": "attention.self.query.",
    r"attention\.(k_lin|attn\.k)\.": "attention.self.key.",
    r"attention\.(v_lin|attn\.v)\.": "attention.self.value.",
    r"attention\.(out_lin|attn\.o)\.": "attention.output.dense.",
    r"(sa_layer_norm|attention\.LayerNorm)\.": "attention.output.LayerNorm.",
    r"ffn\.lin1\.": "intermediate.dense.",
    r"ffn\.lin2\.": "output.dense.",
    r"output_layer_norm\.": "output.LayerNorm.",
}


@dataclass(frozen=True)
class Transformer:
    """An encoder's weights under BERT's names, and its sizes."""

    weights: dict[str, Array]
    n_layers: int
    n_heads: int
    first_position: int
    norm_epsilon: float

    @classmethod
    def of(cls, config: dict[str, Any], weights: dict[str, Array]) -> Transformer:
        """Make one from the contents of a model's config.json and model.safetensors."""
        renamed = {}
        for name, values in weights.items():
            for pattern, replacement in RENAMINGS.items():
                name = re.sub(pattern, replacement, name)
            renamed[name] = values.astype(np.float32, copy=False)

        skips_padding = config["model_type"] in FIRST_POSITION_AFTER_PADDING
        return cls(
            weights=renamed,
            n_layers=config.get("num_hidden_layers") or config["n_layers"],
            n_heads=config.get("num_attention_heads") or config["n_heads"],
            first_position=config["pad_token_id"] + 1 if skips_padding else 0,
            norm_epsilon=config.get("layer_norm_eps", 1e-12),
        )

    @property
    def max_tokens(self) -> int:
        """The length of the longest text that has an embedding for every position."""
        return len(self.weights["embeddings.position_embeddings.weight"]) - self.first_position

    def __call__(self, tokens: Array) -> Array:
        """Give the (text, position, width) states of (text, position) tokens, without padding."""
        n_texts, length = tokens.shape
        positions = self.first_position + np.arange(length)
        x = self.weights["embeddings.word_embeddings.weight"][tokens]
        x += self.weights["embeddings.position_embeddings.weight"][positions]
        if "embeddings.token_type_embeddings.weight" in self.weights:
            x += self.weights["embeddings.token_type_embeddings.weight"][0]
        x = self.norm("embeddings.LayerNorm", x.reshape(n_texts * length, -1))

        bias = self.relative_bias(length)
        for number in range(self.n_layers):
            layer = f"encoder.layer.{number}"
            x += self.attention(f"{layer}.attention", x, n_texts, bias)
            x = self.norm(f"{layer}.attention.output.LayerNorm", x)

            hidden = gelu(self.linear(f"{layer}.intermediate.dense", x))
            x += self.linear(f"{layer}.output.dense", hidden)
            x = self.norm(f"{layer}.output.LayerNorm", x)
        return x.reshape(n_texts, length, -1)

    def linear(self, name: str, x: Array) -> Array:
        """Apply a dense layer to (token, width) values."""
        y = x @ self.weights[f"{name}.weight"].T
        y += self.weights[f"{name}.bias"]
        return y

    def norm(self, name: str, x: Array) -> Array:
        """Standardise each token's values, and give them the layer's own scale and shift."""
        y = x - x.mean(axis=1, keepdims=True)
        variances = np.einsum("tw,tw->t", y, y) / y.shape[1]
        y /= np.sqrt(variances + self.norm_epsilon)[:, None]
        y *= self.weights[f"{name}.weight"]
        y += self.weights[f"{name}.bias"]
        return y

    def attention(self, name: str, x: Array, n_texts: int, bias: Array | float) -> Array:
        """Let each of some texts' (token, width) values attend to the others of its own text."""
        head_width = x.shape[1] // self.n_heads

        def by_head(part: str) -> Array:
            values = self.linear(f"{name}.self.{part}", x)
            return values.reshape(n_texts, -1, self.n_heads, head_width).swapaxes(1, 2)

        scores = by_head("query") @ by_head("key").mT / head_width**0.5 + bias
        mixed = softmax(scores, -1) @ by_head("value")
        return self.linear(f"{name}.output.dense", mixed.swapaxes(1, 2).reshape(x.shape))

    def relative_bias(self, length: int) -> Array | float:
        """Give MPNet's (head, token, other token) bias of attention. The others have none.

        Its table has a half for each direction. In each, the near distances have a line of their
        own, and the far ones share lines on a log scale.
        """
        table = self.weights.get("encoder.relative_attention_bias.weight")
        if table is None:
            return 0.0

        offsets = np.arange(length) - np.arange(length)[:, None]
        distances = np.abs(offsets)
        half = len(table) // 2
        n_near = half // 2
        doublings = np.log2(np.maximum(distances, n_near) / n_near)
        far = doublings / np.log2(MAX_RELATIVE_DISTANCE / n_near)
        far_lines = np.minimum(n_near + (far * (half - n_near)).astype(int), half - 1)
        lines = np.where(distances < n_near, distances, far_lines) + half * (offsets > 0)
        return np.moveaxis(table[lines], 2, 0)


def gelu(x: Array) -> Array:
    """Give x times its normal probability, by Hendrycks and Gimpel's approximation with tanh.

    It is off by under 0.0005, and is ten times as fast as the error function.
    """
    y = x * x
    y *= 0.0356774
    y += 0.7978846
    y *= x
    np.tanh(y, out=y)
    y += 1
    y *= x
    y *= 0.5
    return y
